"""Where a live runner serves."""

import errno
import ipaddress
import os
import socket
from collections.abc import Sequence
from contextlib import ExitStack

from stream_app.errors import HopwatchError, InputError
from stream_app.settings import Settings

_USUAL_PORTS = range(8040, 8296)


def is_loopback(host: str) -> bool:
    """No name but localhost is looked up: what it resolves to is someone else's choice."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_exposure(settings: Settings) -> None:
    if not (settings.token or is_loopback(settings.host)):
        raise InputError(
            f"--host {settings.host} would show who writes to whom to other machines: "
            "set HOPWATCH_TOKEN or --token, or stay on 127.0.0.1"
        )


def listen(settings: Settings, flag: str = "--port") -> socket.socket:
    """A listening socket on the chosen port, or else on the first usual one that is free."""
    check_exposure(settings)
    return _bind(settings.host, _USUAL_PORTS if settings.port is None else [settings.port], flag)


def bind_policy(settings: Settings) -> socket.socket:
    """The policy service's socket, which does not listen yet."""
    host = settings.policy_host or ("0.0.0.0" if settings.policy_allow else "127.0.0.1")
    if not (settings.policy_allow or is_loopback(host)):
        raise InputError(
            f"--policy-host {host} would let any machine get an account blocked: "
            "name the mail servers with --policy-allow, or stay on 127.0.0.1"
        )
    return _bind(host, [settings.policy_port or 0], "--policy-port", listening=False)


def _bind(host: str, ports: Sequence[int], flag: str, listening: bool = True) -> socket.socket:
    for port in ports:
        with ExitStack() as stack:
            bound = stack.enter_context(
                socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
            )
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                bound.bind((host, port))
                if listening:
                    bound.listen()
            except OverflowError:
                raise InputError(f"there is no port {port}: choose a lower {flag}") from None
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    continue
                known = error.errno and error.errno > 0
                cause = os.strerror(error.errno or 0) if known else "there is no such host"
                raise InputError(f"cannot serve on {host}, port {port}: {cause}") from None
            stack.pop_all()
            return bound
    raise HopwatchError(f"port {port} of {host} is in use: choose another with {flag}")


def spell_address(bound: socket.socket) -> str:
    host, port = bound.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def url_of(listener: socket.socket) -> str:
    return f"http://{spell_address(listener)}"

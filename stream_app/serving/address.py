"""Where a worker serves."""

import errno
import ipaddress
import os
import socket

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
    host = settings.host
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in _USUAL_PORTS if settings.port is None else [settings.port]:
        try:
            return socket.create_server((host, port), family=family)
        except OverflowError:
            raise InputError(f"there is no port {port}: choose a lower --port") from None
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                known = error.errno and error.errno > 0
                cause = os.strerror(error.errno or 0) if known else "there is no such host"
                raise InputError(f"cannot serve on {host}, port {port}: {cause}") from None
    raise HopwatchError(f"port {port} of {host} is in use: choose another with {flag}")


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

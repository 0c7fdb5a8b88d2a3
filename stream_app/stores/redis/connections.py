"""redis-py's connections, with a faster packer and a deadline that spans all of a call's tries."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

import redis
from redis.exceptions import AskError, MovedError
from redis.sentinel import SentinelManagedConnection

from stream_app.stores.redis.packing import Packer

_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)

_INSTANT = 0.001
"""The wait of a try that is out of time. With 0, a socket would not block at all."""


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """No connection waits beyond that many seconds from now, or an outer block's deadline."""
    token = _deadline.set(None if seconds is None else time.monotonic() + time_left(seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def time_left(most: float) -> float:
    deadline = _deadline.get()
    return most if deadline is None else max(min(most, deadline - time.monotonic()), _INSTANT)


class _Punctual:
    _sock: Any
    _socket_timeout: float
    _socket_connect_timeout: float

    def __init__(self, **options: Any) -> None:
        # Given here, because a cluster's client drops the argument.
        super().__init__(**options | {"command_packer": Packer()})

    @property
    def socket_timeout(self) -> float:
        return time_left(self._socket_timeout)

    @property
    def socket_connect_timeout(self) -> float:
        return time_left(self._socket_connect_timeout)

    def send_packed_command(self, *arguments: Any, **options: Any) -> None:
        self._set_timeout()
        super().send_packed_command(*arguments, **options)  # type: ignore[misc]

    def read_response(self, *arguments: Any, **options: Any) -> Any:
        self._set_timeout()
        try:
            return super().read_response(*arguments, **options)  # type: ignore[misc]
        except MovedError:  # a kind of AskError
            raise
        except AskError as error:
            # To follow it takes a further permission, and redis-py cannot to a node with no slots.
            raise redis.ResponseError(f"its slot is moving to {error.host}:{error.port}") from None

    def _set_timeout(self) -> None:
        if self._sock and self._sock.gettimeout() != (seconds := self.socket_timeout):
            self._sock.settimeout(seconds)


class _Secure(redis.SSLConnection):
    def on_connect_check_health(self, check_health: bool = True) -> None:
        """TLS 1.3 sends session tickets after its handshake. Until a reply has been read past
        them, a pool takes them for a stray answer and gives the connection up."""
        super().on_connect_check_health(check_health)
        if not self.password:
            self.send_command("HELLO", 2, check_health=False)  # type: ignore[no-untyped-call]
            with suppress(redis.ResponseError):
                self.read_response()


_BASES: dict[tuple[bool, bool], tuple[type, ...]] = {
    (False, False): (redis.Connection,),
    (True, False): (_Secure,),
    (False, True): (SentinelManagedConnection,),
    (True, True): (SentinelManagedConnection, _Secure),
}


@cache
def connection_class(tls: bool, through_sentinel: bool = False) -> type:
    return type("Connection", (_Punctual, *_BASES[tls, through_sentinel]), {})

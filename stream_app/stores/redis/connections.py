"""redis-py's connections, with a faster packer and a deadline that spans all of a call's tries."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import redis
from redis.sentinel import SentinelManagedConnection, SentinelManagedSSLConnection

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
        return super().read_response(*arguments, **options)  # type: ignore[misc]

    def _set_timeout(self) -> None:
        if self._sock and self._sock.gettimeout() != (seconds := self.socket_timeout):
            self._sock.settimeout(seconds)


_CLASSES = {
    kind: type(base.__name__, (_Punctual, base), {})
    for kind, base in {
        (False, False): redis.Connection,
        (True, False): redis.SSLConnection,
        (False, True): SentinelManagedConnection,
        (True, True): SentinelManagedSSLConnection,
    }.items()
}


def connection_class(tls: bool, through_sentinel: bool = False) -> type:
    return _CLASSES[tls, through_sentinel]

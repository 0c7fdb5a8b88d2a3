"""Blocking reads on threads, bounded so that visitors cannot crowd out the stages."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from typing import Any, Generic, TypeVar, TypeVarTuple

from aiohttp import hdrs, web

from stream_app.errors import HopwatchError

T = TypeVar("T")
Ts = TypeVarTuple("Ts")

_FRESH_SECONDS = 0.5


class Lane:
    """Runs `threads` calls at once, and turns away any beyond `places` that run or wait."""

    def __init__(self, kind: str, threads: int, places: int, seconds: float) -> None:
        self._kind, self._places, self._seconds = kind, places, seconds
        self._threads = ThreadPoolExecutor(threads, "web")
        self._taken: set[asyncio.Future[Any]] = set()

    async def run(self, call: Callable[[*Ts], T], *arguments: *Ts) -> T:
        if len(self._taken) >= self._places:
            raise web.HTTPTooManyRequests(
                text=f"this worker is busy with other {self._kind}: ask again shortly",
                headers={hdrs.RETRY_AFTER: "1"},
            )
        work = asyncio.get_running_loop().run_in_executor(self._threads, call, *arguments)
        self._taken.add(work)
        work.add_done_callback(self._taken.discard)
        return await _within(self._seconds, work)


class Reading(Generic[T]):
    """A value that every open page polls for. They share one connection, and one read at a time."""

    def __init__(
        self, connect: Callable[[], AbstractContextManager[Callable[[], T]]], seconds: float
    ) -> None:
        self._connect, self._seconds = connect, seconds
        self._thread = ThreadPoolExecutor(1, "web")
        self._connection = ExitStack()
        self._read: Callable[[], T] | None = None
        self._latest: asyncio.Future[T] | None = None
        self._began = 0.0

    async def get(self) -> T:
        now = time.monotonic()
        if self._latest is None or (self._latest.done() and now - self._began > _FRESH_SECONDS):
            self._latest = asyncio.get_running_loop().run_in_executor(self._thread, self._refresh)
            self._began = now
        return await _within(self._seconds, self._latest)

    def _refresh(self) -> T:
        # An error leaves through the connection, which words it and closes.
        with self._connection.pop_all() as connection:
            read, self._read = self._read or connection.enter_context(self._connect()), None
            value = read()
            self._read, self._connection = read, connection.pop_all()
        return value


async def _within(seconds: float, work: asyncio.Future[T]) -> T:
    """The work goes on after the wait has ended, and so keeps its place."""
    await asyncio.wait([work], timeout=seconds)
    if not work.done():
        raise HopwatchError(f"no answer within {seconds:g} s: Redis or Kafka may be down or slow")
    return work.result()

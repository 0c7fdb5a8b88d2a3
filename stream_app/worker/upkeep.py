"""What a worker looks at by the clock, because no record will tell it."""

import asyncio
import functools
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import TypeVar

from stream_app.worker.engine import Engine, Owned
from stream_app.worker.intake import Intake
from stream_app.worker.share import Moment

T = TypeVar("T")

_SHARE = 0.02
_SLOW_JOIN = 45
"""Seconds. No rebalance takes so long."""


async def look(read: Callable[[], T]) -> tuple[T, float]:
    """A read of all partitions, and how long to rest so that such reads take little of a core."""

    def timed() -> tuple[T, float]:
        began = time.thread_time()
        return read(), (time.thread_time() - began) / _SHARE

    return await asyncio.to_thread(timed)


async def pass_quiet_sources(engine: Engine, intake: Intake, wake: Callable[[], None]) -> None:
    """Stop waiting for input partitions that have had nothing for a grace period."""
    grace = engine.settings.grace
    moments: deque[tuple[float, dict[Owned, Moment]]] = deque()
    while True:
        await asyncio.sleep(grace / 5)
        now, earlier = time.monotonic(), {}
        moments.append((now, {owned: owned.share.moment for owned in engine.owned.values()}))
        while moments[0][0] <= now - grace:
            earlier = moments.popleft()[1]
        waiting = {owned: moment for owned, moment in earlier.items() if owned.share.waiting()}
        if waiting:
            await _pass_quiet(engine, waiting, await intake.reader.ends())
            wake()


async def _pass_quiet(engine: Engine, waiting: dict[Owned, Moment], ends: dict[int, int]) -> None:
    def work() -> None:
        for owned, moment in waiting.items():
            engine.orders.instruct(owned.share.partition.spam)
            owned.share.pass_quiet(moment, ends)

    await engine.run("index", work)


async def follow_watermark(engine: Engine, wake: Callable[[], None]) -> None:
    """Checks and intake both wait for the other partitions' checkpoints."""
    while True:
        _, rest = await look(engine.graph.refresh)
        wake()
        await asyncio.sleep(max(rest, 0.02 if engine.verdicts_wait else 0.1))


async def follow_topics(engine: Engine, intake: Intake) -> None:
    """Apart from anything that reads Redis: while that is down, the lag goes on growing."""
    topics = engine.topics
    refresh = functools.partial(engine.directory.refresh, topics.by_vertex, topics.merges)
    while True:
        engine.spans = await intake.reader.spans()
        await engine.outages.kafka("looking up the internal topics", refresh)
        await asyncio.sleep(1)


async def follow_group(engine: Engine, check: Callable[[], Awaitable[None]]) -> None:
    member_at = time.monotonic()
    while True:
        await asyncio.sleep(0.5)
        await check()
        if engine.assigned is not None:
            member_at = time.monotonic()
            engine.outages.ended("joining the group")
        elif time.monotonic() > member_at + _SLOW_JOIN:
            engine.outages.began("joining the group", "its coordinator does not answer")

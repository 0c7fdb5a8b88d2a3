"""Write what has changed to Redis, after the outputs that it stands for have reached Kafka."""

import asyncio
import os
import socket
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from stream_app.core.pacing import IDLE, is_flush_due, rest_after
from stream_app.stores.redis import FencedError
from stream_app.stores.tables import Changes
from stream_app.worker.engine import Engine, Owned
from stream_app.worker.outbox import Record

_TICK = 0.05
_HEAVY = 0.8
"""Seconds of work on one partition that leave much freed memory behind."""

_SHORT_REST = 0.25
"""A longer rest means heavy load, when catching up matters more than any one alert."""


class Checkpoints:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        self._writing: defaultdict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._under_way = asyncio.Semaphore(2)
        """One can be captured while Redis takes another. More would only fill the memory."""

    async def run(self) -> None:
        """Checkpoint often when that is cheap, and for a quarter of the time under load.

        Partitions take turns, with a rest after each, so that no alert waits behind them all.
        """
        engine, turns = self._engine, list[int]()
        while True:
            await asyncio.sleep(_TICK)
            await self._complete_balls()
            if self._paused():
                await self.write_all()
            turns = turns or list(engine.owned)
            while turns and not self._paused():
                seconds = await self._write(turns.pop(0))
                await self._rest(rest_after(seconds, max(len(engine.owned), 1)))

    async def _complete_balls(self) -> None:
        """Ahead of all checkpoints, which would otherwise store most balls before and again after
        the other partitions' last pushes.
        """
        engine, began = self._engine, time.monotonic()
        for owned in list(engine.owned.values()):
            if _flush_due(owned):
                await engine.run("balls", partial(self._push, owned))
                await engine.outbox.flush()
                if owned.flush_seconds > _HEAVY / 2:
                    engine.give_memory_back()
        pushed = time.monotonic()
        while (left := pushed + (pushed - began) - time.monotonic()) > 0.001:
            await asyncio.sleep(min(left, _TICK))
            if time.monotonic() > max(engine.merged_at, pushed) + 2 * _TICK:
                break

    def _paused(self) -> bool:
        return all(time.monotonic() - one.busy_at > IDLE for one in self._engine.owned.values())

    async def write_all(self) -> None:
        await asyncio.gather(*map(self._write, list(self._engine.owned)))

    async def confirm(self) -> None:
        """Notice, even with no traffic, that Redis has lost data or a partition has moved on."""
        while True:
            for part in list(self._engine.owned):
                await self._announce(part)
            await asyncio.sleep(1)

    async def _announce(self, part: int) -> None:
        if owned := self._engine.owned.get(part):
            await self._fenced("announcing", owned, lambda: owned.lease.announce(self._name))

    async def _rest(self, seconds: float) -> None:
        """Leave the time to the stream, unless it has paused or an alert may be waiting."""
        engine, until = self._engine, time.monotonic() + seconds
        while (now := time.monotonic()) < until:
            if self._paused() or (engine.verdicts_wait and seconds < _SHORT_REST):
                return
            await asyncio.sleep(min(_TICK, until - now))

    async def _write(self, part: int) -> float:
        """Checkpoint a partition if it has changed. Returns the seconds that it took."""
        engine = self._engine
        async with self._writing[part], self._under_way:
            owned = engine.owned.get(part)
            if not (owned and (owned.share.dirty or _flush_due(owned))):
                return 0
            began, changes = await engine.run("checkpoint", lambda: self._capture(owned))
            await engine.outbox.flush()
            await self._fenced("checkpointing", owned, partial(owned.lease.commit, changes))
            is_rebuilt = bool(changes.cleared)
            del changes
        seconds = time.monotonic() - began
        engine.meters.checkpoint_seconds.observe(seconds)
        if seconds > _HEAVY or is_rebuilt:
            engine.give_memory_back()
        return seconds

    def _capture(self, owned: Owned) -> tuple[float, Changes]:
        began = time.monotonic()
        self._push(owned)
        return began, owned.share.changes()

    def _push(self, owned: Owned) -> None:
        began, topic = time.monotonic(), self._engine.topics.merges
        if _flush_due(owned):
            owned.share.flush()
            owned.flush_seconds = time.monotonic() - began
        self._engine.outbox.post(Record(topic, *record) for record in owned.share.outgoing())

    async def _fenced(self, activity: str, owned: Owned, call: Callable[[], None]) -> None:
        if self._engine.holds(owned):
            try:
                await asyncio.to_thread(self._engine.outages.redis, activity, call)
            except FencedError as error:
                self._engine.lose(owned, error)


def _flush_due(owned: Owned) -> bool:
    idle = is_flush_due(time.monotonic() - owned.busy_at, owned.flush_seconds)
    return idle and owned.share.partition.balls.owing > 0

"""Write what has changed to Redis, after the outputs that it stands for have reached Kafka."""

import asyncio
import os
import socket
import time
from collections.abc import Callable

from stream_app.core.pacing import IDLE, is_flush_due, rest_after
from stream_app.stores.redis import FencedError
from stream_app.stores.tables import Changes
from stream_app.worker.engine import Engine, Owned
from stream_app.worker.outbox import Record

_TICK = 0.05
_SHORT_REST = 0.25
"""A longer rest means heavy load, when catching up matters more than any one alert."""


class Checkpoints:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        self._writing = asyncio.Lock()

    async def run(self) -> None:
        """Checkpoint often when that is cheap, and for a quarter of the time under load.

        Partitions take turns, with a rest after each, so that no alert waits behind them all.
        """
        while True:
            await asyncio.sleep(_TICK)
            parts = list(self._engine.owned)
            for part in parts:
                await self._rest(rest_after(await self._write(part), len(parts)))

    async def write_all(self) -> None:
        for part in list(self._engine.owned):
            await self._write(part)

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
            paused = all(now - owned.busy_at > IDLE for owned in engine.owned.values())
            if paused or (engine.verdicts_wait and seconds < _SHORT_REST):
                return
            await asyncio.sleep(min(_TICK, until - now))

    async def _write(self, part: int) -> float:
        """Checkpoint a partition if it has changed. Returns the seconds that it took."""
        engine = self._engine
        async with self._writing:
            owned = engine.owned.get(part)
            if not (owned and (owned.share.dirty or _flush_due(owned))):
                return 0
            began, changes = await engine.run("checkpoint", lambda: self._capture(owned))
            await engine.outbox.flush()
            await self._fenced("checkpointing", owned, lambda: owned.lease.commit(changes))
        seconds = time.monotonic() - began
        engine.meters.checkpoint_seconds.observe(seconds)
        return seconds

    def _capture(self, owned: Owned) -> tuple[float, Changes]:
        began, topic = time.monotonic(), self._engine.topics.merges
        if _flush_due(owned):
            owned.share.flush()
            owned.flush_seconds = time.monotonic() - began
        self._engine.outbox.post(Record(topic, *record) for record in owned.share.outgoing())
        return began, owned.share.changes()

    async def _fenced(self, activity: str, owned: Owned, call: Callable[[], None]) -> None:
        if self._engine.holds(owned):
            try:
                await asyncio.to_thread(self._engine.outages.redis, activity, call)
            except FencedError as error:
                self._engine.lose(owned, error)


def _flush_due(owned: Owned) -> bool:
    idle = is_flush_due(time.monotonic() - owned.busy_at, owned.flush_seconds)
    return idle and owned.share.partition.balls.owing > 0

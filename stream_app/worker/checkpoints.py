"""Write what has changed to Redis, after the outputs that it stands for have reached Kafka."""

import asyncio
import os
import socket
import time
from collections.abc import Callable

from stream_app.state.redis import FencedError
from stream_app.state.tables import Changes
from stream_app.worker.engine import Engine, Owned
from stream_app.worker.outbox import Record

_TICK = 0.05
_IDLE = 0.2
"""Seconds without input after which a partition makes the pushes that it owes."""


class Checkpoints:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        self._writing = asyncio.Lock()

    async def run(self) -> None:
        """Checkpoint often when that is cheap, and for a quarter of the time under load."""
        due = confirmed = 0.0
        while True:
            await asyncio.sleep(_TICK)
            began, held = time.monotonic(), self._engine.owned.values()
            idle = all(began - owned.busy_at > _IDLE for owned in held)
            if idle or began >= due:
                cost = await self.write()
                due = time.monotonic() + min(max(3 * cost, 2 * _TICK), 5)
            if began - confirmed > 1:
                await self._confirm()
                confirmed = began

    async def write(self) -> float:
        """One checkpoint of every partition that has changed. Returns the seconds that it took."""
        engine = self._engine
        async with self._writing:
            held = [one for one in engine.owned.values() if one.share.dirty or _flush_due(one)]
            if not held:
                return 0
            began, changes = await engine.run("checkpoint", lambda: self._capture(held))
            await engine.outbox.flush()
            for owned in held:
                await self._fenced(owned, lambda o=owned: o.lease.commit(changes[o]))  # type: ignore[misc]
                del changes[owned]
            seconds = time.monotonic() - began
            engine.meters.checkpoint_seconds.observe(seconds)
            return seconds

    def _capture(self, held: list[Owned]) -> tuple[float, dict[Owned, Changes]]:
        began, topic = time.monotonic(), self._engine.topics.merges
        for owned in held:
            if _flush_due(owned):
                start = time.monotonic()
                owned.share.flush()
                owned.flush_seconds = time.monotonic() - start
            self._engine.outbox.post(Record(topic, *record) for record in owned.share.outgoing())
        return began, {owned: owned.share.changes() for owned in held}

    async def _confirm(self) -> None:
        """Notice, even with no traffic, that Redis has lost data or a partition has moved on."""
        async with self._writing:
            for owned in list(self._engine.owned.values()):
                await self._fenced(owned, lambda o=owned: o.lease.announce(self._name))  # type: ignore[misc]

    async def _fenced(self, owned: Owned, call: Callable[[], None]) -> None:
        if self._engine.owned.get(owned.part) is owned:
            try:
                await asyncio.to_thread(self._engine.outages.redis, "checkpointing", call)
            except FencedError as error:
                self._engine.lose(owned, error)


def _flush_due(owned: Owned) -> bool:
    # A hub's flush is dear, and a trickle of edges to it must not cause one after another.
    idle = time.monotonic() - owned.busy_at > max(_IDLE, min(5 * owned.flush_seconds, 2))
    return idle and owned.share.partition.balls.owing > 0

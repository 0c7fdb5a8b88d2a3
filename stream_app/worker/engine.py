"""The partitions that a worker owns, and the thread that runs their stages in turn."""

import asyncio
import json
import logging
import math
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from stream_app.broker.kafka import Layout, Topics, ensure_topics
from stream_app.clock import NO_TIME
from stream_app.core.partition import Partition
from stream_app.graph.history import History
from stream_app.graph.progress import Counts, Cursor
from stream_app.graph.stored import StoredGraph
from stream_app.serving.blocking.orders import Orders
from stream_app.serving.meters import Meters
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert
from stream_app.stores.controls import RedisControls
from stream_app.stores.redis import FencedError, Lease, RedisStore
from stream_app.stores.tables import Saved
from stream_app.worker import heap
from stream_app.worker.directory import Directory, topics_read
from stream_app.worker.outages import Outages, PatientStore
from stream_app.worker.outbox import Outbox, Record
from stream_app.worker.share import Share
from stream_app.worker.status import lag

T = TypeVar("T")

_MOST_LANES = 4
_WORTH_A_LANE = 100_000
"""Bytes for each partition. On less, the time goes to Python, which only one thread can run."""

_log = logging.getLogger("hopwatch")


@dataclass(eq=False)
class Owned:
    """`expected` is the next offset to hand to the share from each internal topic."""

    part: int
    share: Share
    lease: Lease
    expected: dict[str, int]
    rewind: bool = True
    """Whether the consumer must seek to `expected` before it reads on."""
    busy_at: float = 0.0
    flush_seconds: float = 0.0


class WatchedGraph(StoredGraph):
    """Remembers what changes only as the partitions' watermarks move."""

    watermark = NO_TIME
    """Every partition has stored its events from before this time."""

    _settled = NO_TIME
    """As the watermark, but no single wild time moves it."""
    _past: object = None
    """Changes when events arrive from before the watermark, as old logs do."""
    _history: tuple[int, object, History] | None = None

    def refresh(self) -> None:
        progress = self.counts()
        self.watermark = min(counts.front for counts in progress)
        self._settled = min(self.watermark, *(counts.peaks[0] for counts in progress))
        self._past = [(counts.late, counts.first_time, counts.generation) for counts in progress]

    def history(self, as_of: int) -> History:
        if self._history:
            until, past, history = self._history
            if as_of < until and past == self._past:
                return history
        # On a backlog, one read so serves many windows.
        past, known = self._past, max(as_of, self._settled)
        history = super().history(as_of)
        self._history = (known // history.step + 1) * history.step, past, history
        return history


class Engine:
    """Stages leave the event loop free, so a long batch delays no heartbeat or health check.

    `owned` changes only on the event loop.
    """

    def __init__(
        self, settings: Settings, store: RedisStore, layouts: dict[str, Layout] | None = None
    ) -> None:
        layouts = layouts or ensure_topics(settings)
        self.settings, self.store, self.topics = settings, store, Topics(settings)
        self.meters = Meters()
        self.outages = Outages(settings.kafka, self.meters)
        self.directory = Directory(settings, layouts)
        self.read = topics_read(settings, layouts)
        self.outbox = Outbox(settings, self.outages)
        self.graph = WatchedGraph(PatientStore(store, self.outages), settings)
        self.orders = Orders(settings, RedisControls(store), self.meters)
        self.owned: dict[int, Owned] = {}
        self.assigned: set[int] | None = None
        """None while the group is rebalancing."""
        self.spans: dict[int, range] = {}
        """The offsets that each partition of the input held a moment ago."""
        self.verdicts_wait = False
        """Whether checks are left that need later checkpoints than Redis has."""
        self.merged_at = 0.0
        self.batch_seconds = 0.0
        """The time that the stages have taken over events and verdicts."""
        self._halted = False
        self._reassigned = asyncio.Event()
        self._thread = ThreadPoolExecutor(1, "stages")
        self._lanes = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_LANES), "lane")

    @property
    def recovering(self) -> bool:
        return self.assigned is None or self.assigned != self.owned.keys()

    @property
    def sources(self) -> int:
        """How many partitions the input has."""
        return len(self.directory.layouts[self.topics.edges].leaders)

    def partitions(self) -> dict[int, Partition]:
        return {part: owned.share.partition for part, owned in self.owned.copy().items()}

    def obstacles(self) -> dict[str, str]:
        return self.outages.current.copy()

    def lag(self, progress: list[tuple[Counts, Cursor]]) -> int | None:
        return lag(progress, self.spans, self.read) if self.spans else None

    async def run(self, stage: str, work: Callable[[], T]) -> T:
        def timed() -> T:
            began = time.monotonic()
            try:
                return work()
            finally:
                seconds = time.monotonic() - began
                self.meters.stage_seconds.labels(stage).observe(seconds)
                self.batch_seconds += seconds * (stage in ("index", "bursts"))

        return await asyncio.get_running_loop().run_in_executor(self._thread, timed)

    def halt(self) -> None:
        """Let go of everything for good, so that nothing more is written."""
        self._halted, self.assigned, self.owned = True, None, {}

    def assign(self, parts: set[int] | None) -> None:
        self.assigned = parts = None if self._halted else parts
        if parts is not None:
            for part in self.owned.keys() - parts:
                del self.owned[part]
            self.verdicts_wait = False
            self._reassigned.set()

    def holds(self, owned: Owned) -> bool:
        return self.owned.get(owned.part) is owned

    def lose(self, owned: Owned, error: FencedError) -> None:
        """Being fenced is in order only for a partition that the group has taken from us."""
        if self.holds(owned):
            if self.assigned is not None:
                raise error
            del self.owned[owned.part]

    async def recover(self) -> None:
        """Load each partition that is assigned and not held, for ever."""
        while True:
            await self._reassigned.wait()
            self._reassigned.clear()
            began = time.monotonic()
            while missing := (self.assigned or set()) - self.owned.keys():
                await self._take_on(min(missing))
            # By then the services have let go of the partitions that were lost.
            asyncio.get_running_loop().call_later(2, self.give_memory_back)
            if not self.recovering:
                vertices = sum(one.share.partition.counts.vertices for one in self.owned.values())
                _log.info(
                    "ready: partitions %s, %d vertices, loaded in %.1f s",
                    sorted(self.owned),
                    vertices,
                    time.monotonic() - began,
                )

    async def _take_on(self, part: int) -> None:
        owned = await self.run("recovery", lambda: self._load(part))
        if owned and part in (self.assigned or ()):
            self.owned[part] = owned

    async def index(self, batches: Mapping[Owned, list[bytes]]) -> None:
        def take(owned: Owned, records: list[bytes]) -> None:
            self.orders.instruct(owned.share.partition.spam)
            owned.share.take_events(records, self.sources)
            owned.busy_at = time.monotonic()

        for owned in batches:
            owned.busy_at = math.inf  # waiting for the stages' thread is not being idle
        await self.run("index", lambda: self._spread(take, batches))

    async def merge(self, batches: Mapping[Owned, list[bytes]]) -> None:
        def take(owned: Owned, records: list[bytes]) -> None:
            owned.share.take_merges(records)

        self.merged_at = math.inf
        await self.run("balls", lambda: self._spread(take, batches))
        self.merged_at = time.monotonic()
        for owned in batches:
            if owned.expected[self.topics.merges] != (taken := owned.share.cursor.merges):
                owned.expected[self.topics.merges], owned.rewind = taken, True

    def _spread(
        self, take: Callable[[Owned, list[bytes]], None], batches: Mapping[Owned, list[bytes]]
    ) -> None:
        """Partitions share nothing, so large batches go through their kernels side by side."""
        size = sum(len(record) for records in batches.values() for record in records)
        apply = self._lanes.map if size > _WORTH_A_LANE * len(batches) else map
        for _ in apply(take, batches.keys(), batches.values()):
            pass

    def give_memory_back(self) -> None:
        self._thread.submit(heap.give_back)

    def checks_wait(self) -> bool:
        return any(owned.share.partition.awaits_judging for owned in self.owned.values())

    async def judge(self) -> None:
        held = list(self.owned.values())
        fenced = await self.run("bursts", lambda: self._judge(held))
        for owned, error in fenced:
            self.lose(owned, error)
        await self.outbox.flush()

    def _judge(self, held: list[Owned]) -> list[tuple[Owned, FencedError]]:
        fenced = []
        for owned in held:
            partition = owned.share.partition
            self.orders.instruct(partition.spam)
            alerts: list[Alert] = []
            for some in partition.judge(self.graph, self.graph.watermark):
                alerts += some
                owned.share.dirty = True
            try:
                if alerts:  # from a Redis that has lost data, the evidence would be false
                    self.outages.redis("reading state", owned.lease.verify)
                    self.outages.redis("blocking", partial(self.orders.heed, alerts))
                    self.outbox.post(map(self._record_of, alerts))
            except FencedError as error:
                fenced.append((owned, error))
        self.verdicts_wait = any(owned.share.partition.awaits_judging for owned in held)
        return fenced

    def _record_of(self, alert: Alert) -> Record:
        self.meters.note_alert(alert)
        return Record(self.topics.alerts, 0, json.dumps(alert).encode(), alert["id"].encode())

    def _load(self, part: int) -> Owned | None:
        def claim() -> Lease | None:
            # After a long wait for Redis, the partition may be another worker's.
            return Lease(self.store, part) if part in (self.assigned or ()) else None

        lease = self.outages.redis("reading state", claim)
        if lease is None:
            return None
        share = Share(self.settings, Saved(self.graph.store, part))
        try:
            self.outages.redis("reading state", lease.verify)
        except FencedError:
            return None
        if left := share.turn_to(self.read):
            now = self.read.input.name
            how = "has been made anew" if left.name == now else f"takes the place of {left.name}"
            _log.warning("the input %s %s: partition %d takes all of it", now, how, part)
        cursor, topics = share.cursor, self.topics
        expected = {topics.by_vertex: cursor.by_vertex, topics.merges: cursor.merges}
        return Owned(part, share, lease, expected)

"""The state of the pipeline as metrics. It is sampled by the clock, so a scrape waits for nothing.

A partition's totals are those of its last checkpoint, and only its owner shows them. So they
add up to `hopwatch status`, and do not fall when the partition moves.
"""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from aiokafka import TopicPartition
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sketches.balls.lazy import RED
from sketches.balls.ranking import Ranked
from stream_app.core.partition import Partition
from stream_app.graph.progress import Counts, Cursor
from stream_app.worker import status
from stream_app.worker.engine import Engine, Owned
from stream_app.worker.intake import Intake
from stream_app.worker.offsets import spans_of

_MOST_RANKED = 25
_LONGEST_LABEL = 256


class _Sample(NamedTuple):
    counts: Counts
    cursor: Cursor
    live: Partition
    red_edges: int


_COUNTERS: dict[str, tuple[str, Callable[[_Sample], int]]] = {
    "events": ("Events taken from the input.", lambda s: s.counts.events),
    "late_events": ("Events that came after later ones were applied.", lambda s: s.counts.late),
    "dead_letters": ("Input that could not be read.", lambda s: s.cursor.dead_letters),
    "bursts": ("Bursts found.", lambda s: s.counts.bursts),
    "alerts": ("Alerts raised.", lambda s: s.counts.alerts),
    "merges": (
        "Sketches merged since the partition was loaded.",
        lambda s: s.live.balls.lazy.merges,
    ),
    "filter_unlinked_pairs": (
        "Pairs with no edge that filters were asked about since the partition was loaded.",
        lambda s: s.live.bursts.pairs_tested,
    ),
    "filter_false_positives": (
        "Pairs with no edge that filters let through since the partition was loaded.",
        lambda s: s.live.bursts.false_positives,
    ),
}
_GAUGES: dict[str, tuple[str, Callable[[_Sample], int]]] = {
    "vertices": ("Vertices of the graph.", lambda s: s.counts.vertices),
    "edges": ("Directed edges of the graph.", lambda s: s.counts.edges),
    "pending_lazy_updates": (
        "Edges that some neighbours of one of their ends have not heard of.",
        lambda s: s.red_edges,
    ),
    "pending_checks": ("Checks of bursts that wait for a verdict.", lambda s: len(s.live.bursts)),
}


class Metrics(Collector):
    """Redis and Kafka are sampled apart: while Redis is down, the lag goes on growing."""

    def __init__(self, engine: Engine, intake: Intake) -> None:
        self._engine, self._intake = engine, intake
        self._held: list[Owned] = []
        self._progress: list[tuple[Counts, Cursor]] = []
        self._spans: dict[int, range] = {}
        self._top: list[Ranked] = []
        self._red_edges: dict[int, int] = {}
        # One for Redis and one to count: neither may take a thread from the loop's small pool.
        self._threads = ThreadPoolExecutor(2, "metrics")

    async def run(self) -> None:
        self._engine.meters.registry.register(self)
        await asyncio.gather(self._follow_redis(), self._follow_input(), self._follow_red_edges())

    def collect(self) -> Iterator[Metric]:
        engine = self._engine
        samples = {
            one.part: _Sample(
                *self._progress[one.part], one.share.partition, self._red_edges.get(one.part, 0)
            )
            for one in self._held
            if engine.owned.get(one.part) is one
        }
        for kind, table in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for name, (about, read) in table.items():
                family = kind(f"hopwatch_{name}", about, labels=["partition"])
                for part, sample in samples.items():
                    family.add_metric([str(part)], read(sample))
                yield family

        yield _gauge("partitions", "Partitions of the whole graph.", engine.settings.partitions)
        yield _gauge("owned_partitions", "Partitions that this worker holds.", len(engine.owned))
        yield _gauge(
            "blocked_activities",
            "Activities of this worker that wait for Redis or Kafka.",
            len(engine.outages.current),
        )
        if self._progress and self._spans:
            yield _gauge(
                "lag_records",
                "Input records not in every partition's checkpoint. Each worker shows the whole.",
                status.lag(self._progress, self._spans),
            )
        top = GaugeMetricFamily(
            "hopwatch_top_score", "Centrality of the leading vertices.", labels=["vertex"]
        )
        if 0 in samples:
            scores = {entry.vertex[:_LONGEST_LABEL]: entry.score for entry in reversed(self._top)}
            for vertex, score in scores.items():
                top.add_metric([vertex], score)
        yield top

    async def _follow_redis(self) -> None:
        engine, loop = self._engine, asyncio.get_running_loop()
        length = min(engine.settings.top, _MOST_RANKED)
        while True:
            # A reading from before a partition came to us may be behind its former owner's.
            held = list(engine.owned.values())
            progress = await loop.run_in_executor(self._threads, engine.graph.progress)
            if 0 in engine.owned:
                self._top = await loop.run_in_executor(self._threads, engine.graph.top, length)
            self._progress, self._held = progress, held
            await asyncio.sleep(0.5)

    async def _follow_input(self) -> None:
        engine = self._engine
        while True:
            sources = [TopicPartition(engine.topics.edges, n) for n in range(engine.sources)]
            spans = await spans_of(self._intake.consumer, sources, engine.outages)
            self._spans = dict(enumerate(spans))
            await asyncio.sleep(1)

    async def _follow_red_edges(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            self._red_edges = {
                part: await loop.run_in_executor(self._threads, _red_edges, owned.share.partition)
                for part, owned in list(self._engine.owned.items())
            }
            await asyncio.sleep(2)


def _red_edges(partition: Partition) -> int:
    """A pass over all vertices, and so too dear for every scrape."""
    lazy = partition.balls.lazy
    return int(lazy.counts[:, RED].sum()) if len(lazy.owing) else 0


def _gauge(name: str, about: str, value: int) -> Metric:
    return GaugeMetricFamily(f"hopwatch_{name}", about, value)

"""The state of the pipeline as metrics. It is sampled by the clock, so a scrape waits for nothing.

A partition's totals are those of its last checkpoint, and only its owner shows them. So they
add up to `hopwatch status`, and do not fall when the partition moves.
"""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sketches.balls.lazy import RED
from sketches.balls.ranking import Ranked
from stream_app.core.partition import Partition
from stream_app.graph.progress import Counts, Cursor
from stream_app.queries import harmonic
from stream_app.serving.runner import Runner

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
        lambda s: s.live.spam.bursts.pairs_tested,
    ),
    "filter_false_positives": (
        "Pairs with no edge that filters let through since the partition was loaded.",
        lambda s: s.live.spam.bursts.false_positives,
    ),
}
_GAUGES: dict[str, tuple[str, Callable[[_Sample], int]]] = {
    "vertices": ("Vertices of the graph.", lambda s: s.counts.vertices),
    "edges": ("Directed edges of the graph.", lambda s: s.counts.edges),
    "pending_lazy_updates": (
        "Edges that some neighbours of one of their ends have not heard of.",
        lambda s: s.red_edges,
    ),
    "pending_checks": ("Checks of bursts that wait for a verdict.", lambda s: len(s.live.spam)),
}


class Metrics(Collector):
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._held: Mapping[int, Partition] = {}
        self._progress: list[tuple[Counts, Cursor]] = []
        self._top: list[Ranked] = []
        self._harmonic: list[Ranked] = []
        self._red_edges: dict[int, int] = {}
        # One for the store and one to count: neither may take a thread from the loop's small pool.
        self._threads = ThreadPoolExecutor(2, "metrics")

    async def run(self) -> None:
        self._runner.meters.registry.register(self)
        await asyncio.gather(self._follow_store(), self._follow_red_edges())

    def collect(self) -> Iterator[Metric]:
        runner, held = self._runner, self._runner.partitions()
        samples = {
            part: _Sample(*self._progress[part], partition, self._red_edges.get(part, 0))
            for part, partition in self._held.items()
            if held.get(part) is partition
        }
        for kind, table in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for name, (about, read) in table.items():
                family = kind(f"hopwatch_{name}", about, labels=["partition"])
                for part, sample in samples.items():
                    family.add_metric([str(part)], read(sample))
                yield family

        yield _gauge("partitions", "Partitions of the whole graph.", runner.settings.partitions)
        yield _gauge("owned_partitions", "Partitions that this worker holds.", len(held))
        yield _gauge(
            "blocked_activities",
            "Activities of this worker that wait for Redis or Kafka.",
            len(runner.obstacles()),
        )
        yield _gauge("blocked_accounts", "Accounts that are blocked.", len(runner.orders.blocked))
        if self._progress and (lag := runner.lag(self._progress)) is not None:
            yield _gauge(
                "lag_records",
                "Input records not in every partition's checkpoint. Each worker shows the whole.",
                lag,
            )
        for name, about, ranking in (
            ("top_score", "Centrality of the leading vertices.", self._top),
            ("harmonic_score", "True harmonic centrality of the leading vertices.", self._harmonic),
        ):
            family = GaugeMetricFamily(f"hopwatch_{name}", about, labels=["vertex"])
            scores = {entry.vertex[:_LONGEST_LABEL]: entry.score for entry in reversed(ranking)}
            for vertex, score in scores.items() if 0 in samples else ():
                family.add_metric([vertex], score)
            yield family

    async def _follow_store(self) -> None:
        runner, loop = self._runner, asyncio.get_running_loop()
        length = min(runner.settings.top, _MOST_RANKED)
        while True:
            # A reading from before a partition came to us may be behind its former owner's.
            held = runner.partitions()
            progress = await loop.run_in_executor(self._threads, runner.graph.progress)
            if 0 in held:
                self._top = await loop.run_in_executor(self._threads, runner.graph.top, length)
                found = await loop.run_in_executor(self._threads, harmonic.kept, runner.graph)
                self._harmonic = found.top[:length] if found else []
            self._progress, self._held = progress, held
            await asyncio.sleep(0.5)

    async def _follow_red_edges(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            self._red_edges = {
                part: await loop.run_in_executor(self._threads, _red_edges, partition)
                for part, partition in self._runner.partitions().items()
            }
            await asyncio.sleep(2)


def _red_edges(partition: Partition) -> int:
    """A pass over all vertices, and so too dear for every scrape."""
    lazy = partition.balls.lazy
    return int(lazy.counts[:, RED].sum()) if len(lazy.owing) else 0


def _gauge(name: str, about: str, value: int) -> Metric:
    return GaugeMetricFamily(f"hopwatch_{name}", about, value)

"""All stages of one partition of the graph. A replay is a graph in a single partition."""

from collections.abc import Iterator

import msgspec
import numpy as np

from sketches.graph.arrays import Ragged
from sketches.graph.hashing import keys_of
from sketches.graph.vertices import part_of
from stream_app.clock import NO_TIME
from stream_app.events import Events
from stream_app.graph import buckets
from stream_app.graph.balls import BallStage, Merges
from stream_app.graph.index import IndexStage
from stream_app.graph.links import Graph
from stream_app.graph.order import Sequencer
from stream_app.graph.progress import Counts
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert
from stream_app.spam.stage import SpamStage
from stream_app.stores.tables import Changes, Saved

_REBUILT_TABLES = ("names", "edges", "profiles", buckets.TABLE, "balls")


class Partition:
    """Events go through `hold` and `advance`; `judge` then yields the alerts."""

    def __init__(
        self, settings: Settings, part: int, saved: Saved | None, deferred: bool = False
    ) -> None:
        self.settings, self.part, self._deferred = settings, part, deferred
        counts = saved.get("meta", b"counts") if saved else None
        self.counts = msgspec.json.decode(counts, type=Counts) if counts else Counts()
        self.order = Sequencer(self.counts)
        self._start_graph()
        self.spam = SpamStage(settings, self.index)
        self._cleared: set[str] = set()
        self.outdated = False
        """Whether it was loaded from format 1, which its next checkpoint replaces."""
        self.harmonic = self._saved_harmonic = saved.get("meta", b"harmonic") if saved else None
        """A ranking that any thread may set, to be stored with the next checkpoint."""
        if saved and counts:
            for stage in (self.order, self.index, self.balls, self.spam):
                stage.load(saved)

    def _start_graph(self) -> None:
        self.index = IndexStage(self.settings, self.part, self.settings.partitions)
        self.balls = BallStage(self.settings, self.index.edges, self._deferred)

    @property
    def awaits_judging(self) -> bool:
        """Whether `judge` has work left."""
        return len(self.spam) > 0

    def hold(self, events: Events) -> None:
        """Take events with at least one end in this partition."""
        times, ours = events.time, np.ones(len(events), np.bool_)
        if self.settings.partitions > 1:
            senders = keys_of(Ragged.from_text(events.sender))
            ours = part_of(senders, self.settings.partitions) == self.part
            times = times[ours]
        self.order.hold(events, ours)
        counts = self.counts
        counts.events += len(times)
        if len(times := times[times != NO_TIME]):
            known = [time for time in (counts.first_time, counts.last_time) if time is not None]
            counts.first_time = min([int(times.min()), *known])
            counts.last_time = max([int(times.max()), *known])

    def advance(self, watermark: int) -> int:
        """Apply the events held from before that time, and return how many they were."""
        events = self.order.release(watermark)
        if len(events):
            self.counts.bursts += self.spam.apply(events, self.index.apply(events))
            self._count_graph()
        return len(events)

    def judge(self, graph: Graph, watermark: int) -> Iterator[list[Alert]]:
        """`graph` must hold every partition's events from before `watermark`."""
        while (alerts := self.spam.judge(graph, watermark)) is not None:
            self.counts.alerts += len(alerts)
            yield alerts

    def receive(self, generation: int, merges: Merges) -> None:
        """Take a record of the merges topic."""
        if generation > self.counts.generation:
            self.rebuild(generation)
        # An older generation's sender has yet to rebuild, and will then push everything.
        if generation == self.counts.generation:
            self.balls.receive(merges)

    def rebuild(self, generation: int) -> None:
        """Make filters and sketches anew from the edges that have not been deleted."""
        index = self.index
        self._start_graph()
        self.index.copy_live_edges(index)
        self.spam.move_to(self.index)
        self.counts.generation, self.harmonic = generation, None
        self._cleared.update(_REBUILT_TABLES)
        self._count_graph()

    def changes(self) -> Changes:
        """All that has changed since the last call."""
        changes = Changes(cleared=self._cleared)
        self._cleared = set()
        for stage in (self.order, self.index, self.balls, self.spam):
            stage.save(changes)
        if (harmonic := self.harmonic) != self._saved_harmonic:
            if harmonic is None:
                changes.drop("meta", [b"harmonic"])
            else:
                changes.put("meta", [b"harmonic"], [harmonic])
            self._saved_harmonic = harmonic
        self.counts.unfinished = len(self.order) + len(self.spam) + self.balls.owing
        changes.put("meta", [b"counts"], [msgspec.json.encode(self.counts)])
        return changes

    def pieces(self) -> Iterator[Changes]:
        """As `changes`, a part at a time, for a store that need not hold it all in memory."""
        yield self.changes()

    def _count_graph(self) -> None:
        self.counts.vertices, self.counts.edges = self.index.vertices.named, self.index.edges.live

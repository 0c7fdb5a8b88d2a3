"""All stages of one partition of the graph. A replay is a graph in a single partition."""

from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bools
from sketches.graph.hashing import keys_of, keys_of_ids
from sketches.graph.keytable import MISSING
from sketches.graph.vertices import part_of
from stream_app.clock import NO_TIME, SECOND
from stream_app.events import Events, Outcome
from stream_app.graph import format_one
from stream_app.graph.balls import BallStage, Merges
from stream_app.graph.echoes import Echoes
from stream_app.graph.expiry import Expiry, boundary_of, generation_at, latest_sure
from stream_app.graph.index import IndexStage
from stream_app.graph.links import Graph
from stream_app.graph.order import Sequencer
from stream_app.graph.progress import Counts
from stream_app.graph.resident import ResidentGraph
from stream_app.graph.stored import StoredGraph
from stream_app.reading.mail.naming import with_origins
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert
from stream_app.spam.stage import SpamStage
from stream_app.stores.tables import Changes, Saved


class Partition:
    """Events go through `hold` and `advance`; `judge` then yields the alerts.

    Under `--keep`, `advance` stops at each boundary. Once all partitions have judged what came
    before it, `judge` forgets and goes on, so that no verdict depends on who was ahead.
    """

    def __init__(
        self, settings: Settings, part: int, saved: Saved | None, deferred: bool = False
    ) -> None:
        self.settings, self.part, self._deferred = settings, part, deferred
        counts = saved.get("meta", b"counts") if saved else None
        self.counts = msgspec.json.decode(counts, type=Counts) if counts else Counts()
        self.echoes = Echoes(expected=settings.policy_port is not None)
        self.order = Sequencer(self.counts)
        self.index = IndexStage(settings, part, settings.partitions)
        self.balls = BallStage(settings, self.index.edges, deferred)
        self.spam = SpamStage(settings, self.index)
        self.outdated = format_one.is_outdated(counts)
        """Whether it was loaded from format 1, which its next checkpoint replaces."""
        self.harmonic = self._saved_harmonic = saved.get("meta", b"harmonic") if saved else None
        """A ranking that any thread may set, to be stored with the next checkpoint."""
        self._expiry = None if settings.keep is None else Expiry(settings.keep)
        self._waiting_at: int | None = None
        self._asked = self._judged = NO_TIME
        if saved and counts:
            if self.outdated:
                self.index.migrate(saved, latest_sure(self.counts.peaks))
            else:
                self.index.load(saved)
            for stage in (self.echoes, self.order, self.balls, self.spam):
                stage.load(saved)

    @property
    def awaits_judging(self) -> bool:
        """Whether `judge` has work left."""
        return len(self.spam) > 0 or self._waiting_at is not None

    def hold(self, events: Events) -> None:
        """Take events with at least one end in this partition."""
        ours = ~self.echoes.find(events)
        if events.mail is not None and not ours.all():
            # A bounce is news to the verdicts, though its message has been counted.
            kept = np.flatnonzero(
                ours | (events.mail.field("outcome").to_numpy() == Outcome.BOUNCED)
            )
            events, ours = events[kept], ours[kept]
        if self.settings.partitions > 1:
            senders = keys_of(Ragged.from_text(events.sender))
            ours &= part_of(senders, self.settings.partitions) == self.part
        times = events.time[ours]
        self.order.hold(events, ours)
        counts = self.counts
        counts.events += len(times)
        if len(times := times[times != NO_TIME]):
            known = [time for time in (counts.first_time, counts.last_time) if time is not None]
            counts.first_time = min([int(times.min()), *known])
            counts.last_time = max([int(times.max()), *known])

    def advance(self, watermark: int) -> int:
        """Apply the events held from before that time, and return how many they were."""
        self._asked, self._waiting_at = watermark, self._boundary_before(watermark)
        events = self.order.release(watermark if self._waiting_at is None else self._waiting_at)
        if len(events):
            self.counts.bursts += self.spam.apply(events, self.index.apply(events))
            self._count_graph()
        return len(events)

    def judge(self, graph: Graph, watermark: int) -> Iterator[list[Alert]]:
        """`graph` must hold every partition's events from before `watermark`."""
        while True:
            passed = boundary_of(self.counts.generation)
            if passed and watermark <= passed:  # a partition may have yet to forget
                watermark = min(watermark, passed - round(self.settings.window * SECOND))
            waiting = len(self.spam)
            while (alerts := self.spam.judge(graph, watermark)) is not None:
                self.counts.alerts += len(alerts)
                yield alerts
                waiting = len(self.spam)
            if len(self.spam) != waiting:
                yield []  # even with no verdict, there is something to checkpoint
            self._judged = watermark
            if not (self._expiry and self._waiting_at):
                return
            if isinstance(graph, StoredGraph):
                judged = min(max(c.judged, boundary_of(c.generation)) for c in graph.counts())
                boundary = self._expiry.floor(min(judged, self._waiting_at))
                if boundary > passed:
                    self.rebuild(generation_at(boundary))
                if boundary > passed or self.counts.judged != self._judged_before():
                    yield []  # there is something to checkpoint
                return
            self.rebuild(generation_at(self._waiting_at))
            graph, watermark = ResidentGraph(self.index), self.counts.watermark

    def may_enter(self, generation: int) -> bool:
        """False while that could forget too early. At a boundary, `judge` says when it is time."""
        if (boundary := boundary_of(generation)) <= boundary_of(self.counts.generation):
            return True
        is_judged = not len(self.spam) or self._judged >= boundary
        return self._waiting_at is None and self.counts.watermark >= boundary and is_judged

    def receive(self, generation: int, merges: Merges) -> None:
        """Take a record of the merges topic."""
        if generation > self.counts.generation:
            self.rebuild(generation)
        # An older generation's sender has yet to rebuild, and will then push everything.
        if generation == self.counts.generation:
            self.balls.receive(merges)

    def forget(self, ids: Sequence[str]) -> None:
        """Erase these vertices from a graph that is held whole."""
        self.erase(ids)
        self.rebuild(self.counts.generation + 1)

    def erase(self, ids: Sequence[str]) -> None:
        """A rebuild must follow."""
        keys = keys_of_ids(ids)
        self.order.forget(with_origins(ids))
        self.spam.forget(keys, ids)
        self.index.erase(keys)
        self._count_graph()

    def rebuild(self, generation: int) -> None:
        """Make filters and sketches anew from the edges that are neither deleted nor expired."""
        boundary = boundary_of(generation)
        if self._expiry and boundary > boundary_of(self.counts.generation):
            self._expire(self._expiry, boundary)
        else:
            self._keep_only(self.index.survivors())
        self.counts.generation = generation
        self.harmonic = None  # also what a search of the old graph has set meanwhile
        if self._waiting_at is not None:
            self.advance(self._asked)

    def changes(self) -> Changes:
        """All that has changed since the last call."""
        changes = Changes()
        for piece in self.pieces():
            changes.extend(piece)
        return changes

    def pieces(self) -> Iterator[Changes]:
        """As `changes`, a part at a time, for a store that need not hold it all in memory."""
        yield from self.index.pieces()
        yield from self.balls.pieces()
        changes = Changes()
        for stage in (self.echoes, self.order, self.spam):
            stage.save(changes)
        if (harmonic := self.harmonic) != self._saved_harmonic:
            if harmonic is None:
                changes.drop("meta", [b"harmonic"])
            else:
                changes.put("meta", [b"harmonic"], [harmonic])
            self._saved_harmonic = harmonic
        counts, self.outdated = self.counts, False
        waiting = self._waiting_at is not None
        counts.unfinished = len(self.order) + len(self.spam) + self.balls.owing + waiting
        counts.judged = self._judged_before()
        changes.put("meta", [b"counts"], [format_one.marked(counts)])
        yield changes

    def _judged_before(self) -> int:
        return min(self.counts.front, self._judged) if len(self.spam) else self.counts.front

    def _boundary_before(self, watermark: int) -> int | None:
        """Where to stop and forget: of several boundaries with no event between, the last."""
        if (expiry := self._expiry) is None:
            return None
        passed = boundary_of(self.counts.generation)
        due = expiry.floor(passed) + expiry.period
        if (reached := min(watermark - 1, expiry.horizon(self.counts.peaks))) < due:
            return None
        boundary = expiry.floor(min(reached, self.order.first_from(due)))
        since = passed or self.counts.first_time
        return boundary if not since or expiry.is_credible(since, boundary) else None

    def _expire(self, expiry: Expiry, boundary: int) -> None:
        old, cutoff = self.index, expiry.cutoff(boundary)
        applied = min(self.counts.watermark, latest_sure(self.counts.peaks))  # old mail may be late
        old.stamp_untimed(max(boundary, expiry.floor(applied)) + expiry.period)
        if not (kept := old.survivors(cutoff)).all():
            self._keep_only(kept)
        elif self.settings.partitions > 1:  # its balls may reach what others forget
            self._start_balls()
        keys = old.vertices.own.keys
        self.spam.expire(keys[self.index.vertices.find(keys) == MISSING], cutoff)
        self.index.growth.forget(boundary, expiry.keep, self.counts.edges, self.counts.vertices)

    def _keep_only(self, edges: Bools) -> None:
        old, self.index = self.index, IndexStage(self.settings, self.part, self.settings.partitions)
        self._start_balls()  # first, so that the old ones are freed
        self.index.copy(old, edges)
        self.balls.start_anew()
        self.spam.move_to(self.index)
        self._count_graph()

    def _start_balls(self) -> None:
        self.balls = BallStage(self.settings, self.index.edges, self._deferred)
        self.balls.start_anew()

    def _count_graph(self) -> None:
        self.counts.vertices, self.counts.edges = self.index.vertices.named, self.index.edges.live

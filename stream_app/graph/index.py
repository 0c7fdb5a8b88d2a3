"""The index stage: exact edges, their filters, and the names of the vertices."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketches.graph.arrays import Marks, Ragged
from sketches.graph.compiled import Bools, Ints, Rows, Words, kernel
from sketches.graph.edges import NEVER, Edges, spans
from sketches.graph.hashing import keys_of
from sketches.graph.vertices import Vertices
from sketches.index.filters import Filters, FilterShape
from stream_app.clock import NO_TIME, SECOND
from stream_app.events import Events
from stream_app.graph import format_one
from stream_app.graph.expiry import MINUTE, UNSTAMPED, grain_for, stamps_of
from stream_app.graph.history import Growth
from stream_app.graph.rows import CONTACTS, SPILLED
from stream_app.graph.runs import in_stored_order
from stream_app.graph.saving import EdgeWriter, KeyedEdges, stored_edges
from stream_app.settings import Settings
from stream_app.stores.tables import Block, Changes, Saved


class Indexed(NamedTuple):
    """The timed messages of a batch from own senders."""

    senders: Rows
    edges: Rows
    times: Ints
    positions: Ints
    """Where each is in the batch."""


def filter_shape(settings: Settings) -> FilterShape:
    if settings.filter_bits:
        return FilterShape.fixed(settings.filter_bits)
    return FilterShape.growing(settings.filter_error)


class IndexStage:
    def __init__(self, settings: Settings, part: int, parts: int) -> None:
        self.vertices = Vertices(part, parts)
        self.edges = Edges(self.vertices)
        self.filters = Filters(self.edges, filter_shape(settings))
        self.growth = Growth(round(settings.window * SECOND))
        self._grain = grain_for(settings.keep)
        self._writer = EdgeWriter(self.edges, self.filters)
        self._unsaved_names = Marks()
        self._cleared: set[str] = set()

    def apply(self, events: Events) -> Indexed:
        real = pc.not_equal(events.sender, events.recipient)
        positions = np.arange(len(events))
        if real.false_count:
            positions = positions[real.to_numpy(zero_copy_only=False)]
            events = events[positions]
        senders, recipients, appeared = self._refs(events)
        stamps = stamps_of(events.time, self._grain)
        applied = self.edges.apply(senders, recipients, events.time, events.delete, stamps)
        self.filters.add(applied.new)

        sent = (senders >= 0) & ~events.delete & (events.time != NO_TIME)
        ours = applied.new[self.edges.ends_of(applied.new)[0] >= 0]
        self.growth.record(self.edges.since[ours], appeared, events.time[sent])
        return Indexed(senders[sent], applied.edges[sent], events.time[sent], positions[sent])

    def _refs(self, events: Events) -> tuple[Rows, Rows, Ints]:
        """The refs of both ends, and the times at which own vertices first appeared."""
        count, deleting = len(events), events.delete.any()
        every = ids = Ragged.from_text(pa.concat_arrays([events.sender, events.recipient]))
        times = np.concatenate((events.time, events.time))
        if deleting:  # a deletion makes no vertex
            adding = np.flatnonzero(~np.tile(events.delete, 2))
            ids, times = every.take(adding), times[adding]
        refs = self.vertices.add(keys_of(ids))
        named = refs[self.vertices.name(refs, ids)]
        self._unsaved_names.add(named)
        appeared = _first_times(named, refs, times) if len(named) else times[:0]
        if deleting:
            refs = self.vertices.find(keys_of(every))
        return refs[:count], refs[count:], appeared

    def pieces(self) -> Iterator[Changes]:
        """What has changed since the last call."""
        first, self._cleared = Changes(cleared=self._cleared), set()
        self.growth.save(first)
        yield first
        for named in in_stored_order(self.vertices, self._unsaved_names.take()):
            names = Block.under(self.vertices.keys(named), self.vertices.ids(named))
            yield Changes(written={"names": [names]})
        yield from self._writer.pieces()

    def load(self, saved: Saved) -> None:
        self._load_vertices(saved)
        self._enter(stored_edges(saved, self.vertices.parts))
        self._writer.mark_saved()

    def migrate(self, saved: Saved, latest: int) -> None:
        """Load format 1, whose last event was no later than that. `pieces` then replaces it."""
        self._load_vertices(saved)
        self._enter(format_one.old_edges(saved, latest))
        self._cleared = {CONTACTS, SPILLED, *format_one.TABLES}

    def erase(self, keys: Words) -> None:
        """Delete the edges of these vertices, as from the moment when each was first seen."""
        edges, refs = self.edges, self.vertices.find(keys)
        for some in spans(0, len(edges)):
            doomed = some[np.isin(edges.ends[some], refs).any(axis=1)]
            facts, delete = edges.facts(doomed), np.ones(len(doomed), np.bool_)
            edges.apply(*edges.ends_of(doomed), facts.since, delete, facts.seen)

    def stamp_untimed(self, time: int) -> None:
        """Edges that have had a message with no time count as silent from then on."""
        untimed = np.flatnonzero(self.edges.seen[: len(self.edges)] == UNSTAMPED).astype(np.int32)
        self.edges.seen[untimed] = time // MINUTE
        self.edges.touch(untimed)

    def survivors(self, cutoff: int = NO_TIME) -> Bools:
        """Which edges are not deleted, and may have had a message since that time."""
        kept = self.edges.seen[: len(self.edges)] >= max(cutoff // MINUTE + 1, 0)
        for some in spans(0, len(self.edges)):
            kept[some] &= self.edges.are_live(some)
        return kept

    def copy(self, old: "IndexStage", kept: Bools) -> None:
        """Fill an empty index with those edges of `old`, as if the others had never been."""
        self._enter(old._keyed(some[kept[some]]) for some in spans(0, len(kept)))
        for rows in spans(0, len(self.vertices)):
            self.vertices.name(rows, old.vertices.ids(old.vertices.find(self.vertices.keys(rows))))
        self.growth = old.growth
        stale = old._writer.hand_over(np.flatnonzero(~kept).astype(np.int32))
        if old._cleared or len(stale.keys) > len(self.vertices):  # all anew is then less work
            self._cleared = {"names", CONTACTS, SPILLED, *old._cleared}
            self._unsaved_names.add(np.arange(len(self.vertices), dtype=np.int32))
        else:
            self._writer.mark_saved(but=stale)
            rows = self.vertices.find(old.vertices.keys(old._unsaved_names.take()))
            self._unsaved_names.add(rows[rows >= 0])

    def _keyed(self, edges: Rows) -> KeyedEdges:
        senders, recipients = map(self.vertices.keys, self.edges.ends_of(edges))
        return senders, recipients, self.edges.facts(edges)

    def _load_vertices(self, saved: Saved) -> None:
        self.growth.load(saved)
        for piece in saved.scan("names"):
            self.vertices.add_named(Ragged.from_bytes(list(piece.values())))

    def _enter(self, pieces: Iterable[KeyedEdges]) -> None:
        for senders, recipients, facts in pieces:
            self.edges.restore(self.vertices.add(senders), self.vertices.add(recipients), facts)
        self.edges.complete()
        self.filters.fill()


@kernel
def _first_times(rows: Rows, refs: Rows, times: Ints) -> Ints:
    """For each row, the earliest of the times at which it is among the refs."""
    low = rows.min()
    first = np.full(rows.max() - low + 1, NEVER)
    for i, ref in enumerate(refs):
        if 0 <= ref - low < len(first):
            first[ref - low] = min(first[ref - low], times[i])
    found = np.empty(len(rows), np.int64)
    for i, row in enumerate(rows):
        found[i] = first[row - low]
    return found

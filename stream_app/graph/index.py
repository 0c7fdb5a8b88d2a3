"""The index stage: exact edges, their filters, and the names of the vertices."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from sketches.graph.arrays import Marks, Ragged, distinct
from sketches.graph.compiled import Ints, Rows, Words
from sketches.graph.edges import NEVER, SINCE, UNTIL, Edges, alive
from sketches.graph.hashing import keys_of
from sketches.graph.vertices import Vertices
from sketches.index.filters import Filters, FilterShape
from stream_app.clock import NO_TIME, SECOND
from stream_app.events import Events
from stream_app.graph import buckets
from stream_app.graph.history import Growth
from stream_app.graph.profiles import build_profiles
from stream_app.settings import Settings
from stream_app.stores.tables import Changes, Saved, fields_of

_EDGES_AT_ONCE = 1 << 18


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
        self._buckets = buckets.Buckets(self.edges)
        self._unsaved_edges, self._unsaved_names = Marks(), Marks()
        self._saved_growth = 0

    def apply(self, events: Events) -> Indexed:
        real = pc.not_equal(events.sender, events.recipient)
        positions = np.flatnonzero(real.to_numpy(zero_copy_only=False))
        if real.false_count:
            events = events[positions]
        senders, recipients, appeared = self._refs(events)
        applied = self.edges.apply(senders, recipients, events.time, events.delete)
        self.filters.add(applied.new)
        self._unsaved_edges.add(applied.changed)

        sent = (senders >= 0) & ~events.delete & (events.time != NO_TIME)
        ours = applied.new[self.edges.ends_of(applied.new)[0] >= 0]
        self.growth.record(self.edges.lives[ours, SINCE], appeared, events.time[sent])
        return Indexed(senders[sent], applied.edges[sent], events.time[sent], positions[sent])

    def _refs(self, events: Events) -> tuple[Rows, Rows, Ints]:
        """The refs of both ends, and the times at which own vertices first appeared."""
        adding = np.flatnonzero(~events.delete)
        refs, rows, times = [], [], []
        before = self.vertices.named
        for column in (events.sender, events.recipient):
            ids = Ragged.from_text(column)
            ids = ids if len(adding) == len(events) else ids.take(adding)
            added = self.vertices.add(keys_of(ids))
            refs.append(added)
            rows.append(added[self.vertices.name(added, ids)])
        named = np.concatenate(rows)
        self._unsaved_names.add(named)
        if self.vertices.named > before:
            times = [_first_times(named, added, events.time[adding]) for added in refs]
        if len(adding) < len(events):  # a deletion makes no vertex
            ends = map(Ragged.from_text, (events.sender, events.recipient))
            refs = [self.vertices.find(keys_of(ids)) for ids in ends]
        return refs[0], refs[1], np.minimum(*times) if times else events.time[:0]

    def rows(self, edges: Rows) -> Ints:
        """Shape (edges, 4): the keys of both ends, then the lifetime."""
        ends = self.edges.ends.take(edges, axis=0)
        keys = self.vertices.keys(ends.ravel()).view(np.int64).reshape(-1, 2)
        return np.column_stack((keys, self.edges.lives.take(edges, axis=0)))

    def save(self, changes: Changes) -> None:
        named = self._unsaved_names.take()
        changes.put("names", self._fields(named), self.vertices.ids(named).to_bytes())

        changed = self._unsaved_edges.take()
        changes.put_pages("edges", changed, len(self.edges), self.rows)
        self._buckets.save(changes, changed)
        ends = distinct(self.edges.ends[changed])
        ends = ends[ends >= 0]
        profiles = build_profiles(self.edges, self.filters, ends)
        changes.put("profiles", self._fields(ends), profiles.to_bytes())

        entries = self.growth.entries
        unsaved = np.arange(max(self._saved_growth - 1, 0), len(entries), dtype=np.int32)
        changes.put_pages("growth", unsaved, len(entries), entries.__getitem__)
        self._saved_growth = len(entries)

    def load(self, saved: Saved) -> None:
        self.growth = Growth(self.growth.step, saved.pages("growth", 4))
        self._saved_growth = len(self.growth.entries)
        for piece in saved.scan("names"):
            self.vertices.add_named(Ragged.from_bytes(list(piece.values())))
        self._enter(saved.pages("edges", 4))
        self._buckets.file()

    def copy_live_edges(self, old: "IndexStage") -> None:
        """Fill an empty index, as if the deleted edges of `old` had never been."""
        live = np.flatnonzero(alive(old.edges.lives[: len(old.edges)])).astype(np.int32)
        ends = distinct(old.edges.ends[live])
        self._unsaved_names.add(self.vertices.add_named(old.vertices.ids(ends[ends >= 0])))
        self._enter(old.rows(live))
        self._unsaved_edges.add(np.arange(len(live), dtype=np.int32))
        self.growth = old.growth

    def _enter(self, rows: Ints) -> None:
        for start in range(0, len(rows), _EDGES_AT_ONCE):
            some = rows[start : start + _EDGES_AT_ONCE]
            senders, recipients = (self.vertices.add(keys_in_column(some, c)) for c in (0, 1))
            since, until = some[:, 2 + SINCE].copy(), some[:, 2 + UNTIL].copy()
            new = self.edges.apply(senders, recipients, since, np.zeros(len(some), np.bool_)).new
            self.filters.add(new)
            gone = until != NEVER
            self.edges.apply(senders[gone], recipients[gone], until[gone], gone[gone])

    def _fields(self, rows: Rows) -> list[bytes]:
        return fields_of(self.vertices.keys(rows))


def keys_in_column(rows: Ints, column: int) -> Words:
    return rows[:, column].copy().view(np.uint64)


def _first_times(rows: Rows, refs: Rows, times: Ints) -> Ints:
    """For each row, the earliest of the times at which it is among the refs."""
    low = rows.min()
    first = np.full(rows.max() - low + 1, NEVER)
    near = (refs >= low) & (refs < low + len(first))
    np.minimum.at(first, refs[near] - low, times[near])
    return np.asarray(first[rows - low])

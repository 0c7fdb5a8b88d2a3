"""A partition's edges on their way to and from the tables that `rows` describes."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from sketches.graph.arrays import Marks, Ragged
from sketches.graph.compiled import Ints, Rows, Words
from sketches.graph.edges import Edges, Facts, spans
from sketches.graph.lists import START
from sketches.graph.vertices import part_of
from sketches.index.filters import Filters
from stream_app.graph import rows as layout
from stream_app.graph.buckets import Buckets, every_bucket
from stream_app.graph.profiles import small_filters, step_times
from stream_app.graph.rows import CONTACTS, IN, INLINE, OUT, SPILLED, Listed
from stream_app.graph.runs import in_stored_order, joined, spread
from stream_app.stores.tables import Block, Changes, Saved, fields_of, keys_in

KeyedEdges = tuple[Words, Words, Facts]
"""Senders, recipients, and the rest."""


class Stale(NamedTuple):
    """Vertices whose stored rows are out of date, and the levels of both their lists there."""

    keys: Words
    levels: Ints


_NONE_STALE = Stale(np.zeros(0, np.uint64), np.zeros((0, 2), np.int64))


class EdgeWriter:
    def __init__(self, edges: Edges, filters: Filters) -> None:
        self._edges, self._filters = edges, filters
        self._sides = Buckets(edges, OUT), Buckets(edges, IN)
        self._touched = Marks()
        self._stale = _NONE_STALE

    def mark_saved(self, but: Stale = _NONE_STALE) -> None:
        """Say that the store has all edges as they now are, but for those of some vertices."""
        self._edges.take_changes()
        self._stale, rows = but, self._edges.vertices.find(but.keys)
        self._touched.add(rows[rows >= 0])
        saved = np.ones(len(self._edges.vertices), np.bool_)
        saved[rows[rows >= 0]] = False
        for side in self._sides:
            side.grow(side.spilled(np.flatnonzero(saved).astype(np.int32)))
            side.mark_saved()

    def hand_over(self, lost: Rows) -> Stale:
        """What is left to the writer of a copy that lacks these edges. This one is then spent."""
        self._edges.touch(lost)
        rows, _, _ = self._take_changes()
        levels = np.column_stack([side.levels(rows) for side in self._sides])
        keys = np.append(self._stale.keys, self._edges.vertices.keys(rows))
        return Stale(keys, np.concatenate((self._stale.levels, levels)))

    def pieces(self) -> Iterator[Changes]:
        """What has changed since the last call. Buckets come before the rows that name them."""
        edges = self._edges
        rows, changed, known = self._take_changes()
        for number, side in enumerate(self._sides):
            if not len(spilled := side.spilled(rows)):
                continue
            yield Changes(dropped={SPILLED: side.grow(spilled)})
            side.file(spilled)
            for some in chain([changed], spans(known, len(edges))) if known else ():
                side.touch(some)
            for words, filed in side.unsaved():
                values = layout.encode(self._listed(filed, number))
                yield Changes(written={SPILLED: [Block.under(words, values)]})
        for some in in_stored_order(edges.vertices, rows):
            values = joined(self._side(some, OUT), self._side(some, IN))
            yield Changes(written={CONTACTS: [Block.under(edges.vertices.keys(some), values)]})
        if len(self._stale.keys):
            yield self._leftovers()

    def _take_changes(self) -> tuple[Rows, Rows, int]:
        """The vertices to write, the old edges that changed, and how many edges are old."""
        changed, known = self._edges.take_changes()
        for some in chain([changed], spans(known, len(self._edges))):
            ends = self._edges.ends.take(some, axis=0).ravel()
            self._touched.add(ends.compress(ends >= 0))
        return self._touched.take(), changed, known

    def _leftovers(self) -> Changes:
        """Drop the stale rows that have not been written over."""
        (keys, levels), self._stale = self._stale, _NONE_STALE
        changes, rows = Changes(), self._edges.vertices.find(keys)
        for number, side in enumerate(self._sides):
            moved = levels[:, number] != side.levels(rows)
            changes.drop(SPILLED, every_bucket(keys[moved], number, levels[moved, number]))
        gone = rows < 0
        gone[~gone] = ~self._edges.vertices.has_name(rows[~gone])
        for table in (CONTACTS, "names"):
            changes.drop(table, fields_of(keys[gone]))
        return changes

    def _side(self, rows: Rows, side: int) -> Ragged:
        lists = self._sides[side].lists
        counts = lists.lengths(rows)
        spilled = counts > INLINE
        inline = Ragged.gather(lists.pool, lists.heads[rows, START], counts * ~spilled)
        listed = self._listed(inline, side)
        if len(hubs := rows[spilled]):
            levels = Ragged(np.arange(len(hubs) + 1), layout.levels_of(counts[spilled]))
            filters = [small_filters(self._filters, hubs)] if side == OUT else []
            summaries = joined(levels, step_times(self._edges, lists, hubs), *filters)
            listed = listed._replace(counts=counts, summaries=spread(summaries, spilled))
        return layout.encode(listed)

    def _listed(self, lists: Ragged, side: int) -> Listed:
        keys = self._edges.vertices.keys(self._edges.ends_of(lists.values)[1 - side])
        return Listed.plain(lists.offsets, keys, self._edges.facts(lists.values))


def stored_edges(saved: Saved, parts: int) -> Iterator[KeyedEdges]:
    """The edges that touch a partition. One between two of its vertices is read at its sender."""
    for piece in saved.scan(CONTACTS):
        sides = np.tile([OUT, IN], len(piece))
        listed = layout.decode(list(piece.values()), 2)
        yield from _keyed(listed, keys_in(piece).repeat(2), sides, saved.part, parts)
    for piece in saved.scan(SPILLED):
        listed = layout.decode(list(piece.values()), 1)
        yield from _keyed(listed, *layout.places_in(list(piece)), saved.part, parts)


def _keyed(
    listed: Listed, owners: Words, sides: Ints, part: int, parts: int
) -> Iterator[KeyedEdges]:
    lists = listed.owners
    out = np.flatnonzero(sides[lists] == OUT)
    yield owners[lists[out]], listed.keys[out], listed.facts.pick(out)
    if parts > 1:
        into = np.flatnonzero((sides[lists] == IN) & (part_of(listed.keys, parts) != part))
        yield listed.keys[into], owners[lists[into]], listed.facts.pick(into)

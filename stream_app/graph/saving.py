"""A partition's edges on their way to and from the tables that `rows` describes."""

from collections.abc import Iterator

import numpy as np

from sketches.graph.arrays import Marks, Ragged
from sketches.graph.compiled import Ints, Rows, Words
from sketches.graph.edges import Edges, Facts, spans
from sketches.graph.lists import START
from sketches.graph.vertices import part_of
from sketches.index.filters import Filters
from stream_app.graph import rows as layout
from stream_app.graph.buckets import Buckets
from stream_app.graph.profiles import small_filters, step_times
from stream_app.graph.rows import CONTACTS, IN, INLINE, OUT, SPILLED, Listed
from stream_app.graph.runs import in_stored_order, joined, spread
from stream_app.stores.tables import Changes, Saved, fields_of, keys_in

KeyedEdges = tuple[Words, Words, Facts]
"""Senders, recipients, and the rest."""


class EdgeWriter:
    def __init__(self, edges: Edges, filters: Filters) -> None:
        self._edges, self._filters = edges, filters
        self._sides = Buckets(edges, OUT), Buckets(edges, IN)
        self._touched = Marks()

    def mark_saved(self) -> None:
        """Say that the store has all edges as they now are."""
        self._edges.take_changes()
        every = np.arange(len(self._edges.vertices), dtype=np.int32)
        for side in self._sides:
            side.grow(side.spilled(every))
            side.mark_saved()

    def pieces(self) -> Iterator[Changes]:
        """What has changed since the last call. Buckets come before the rows that name them."""
        edges = self._edges
        changed, known = edges.take_changes()
        if not len(changed) and known == len(edges):
            return
        for some in (changed, *spans(known, len(edges))):
            ends = edges.ends.take(some, axis=0).ravel()
            self._touched.add(ends.compress(ends >= 0))
        rows = self._touched.take()
        for number, side in enumerate(self._sides):
            spilled = side.spilled(rows)
            yield Changes(dropped={SPILLED: side.grow(spilled)})
            side.file(spilled)
            for some in (changed, *spans(known, len(edges))) if known and len(spilled) else ():
                side.touch(some)
            for fields, filed in side.unsaved():
                values = layout.encode(self._listed(filed, number)).to_bytes()
                yield Changes(written={SPILLED: (fields, values)})
        for some in in_stored_order(edges.vertices, rows):
            values = joined(self._side(some, OUT), self._side(some, IN)).to_bytes()
            yield Changes(written={CONTACTS: (fields_of(edges.vertices.keys(some)), values)})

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

"""Which edges of a spilled list are in each of its buckets, so that one can be written alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketches.graph.arrays import Marks, Ragged, grown
from sketches.graph.compiled import Ints, Rows, Words
from sketches.graph.edges import Edges
from sketches.graph.lists import START, Lists
from stream_app.graph.rows import INLINE, bucket_words, buckets_of, levels_of
from stream_app.graph.runs import counting
from stream_app.stores.tables import fields_of

_BUCKETS_AT_ONCE = 1 << 13
_EDGES_AT_ONCE = 1 << 18
_FIRST, _LEVEL, _FILED = range(3)


class Filled(NamedTuple):
    words: Words
    edges: Ragged


class Buckets:
    """Of one side of the own vertices. A list is filed only when it has to be written."""

    def __init__(self, edges: Edges, side: int) -> None:
        self._edges, self._side = edges, side
        self.lists = (edges.out, edges.into)[side]
        self._buckets = Lists()
        self._places = np.zeros((0, 3), np.int32)
        self._owners = np.zeros(0, np.int32)
        self._used = 0
        self._unsaved = Marks()

    def spilled(self, rows: Rows) -> Rows:
        """Those of the rows whose lists are."""
        return rows.compress(self.lists.lengths(rows) > INLINE)

    def levels(self, rows: Rows) -> Ints:
        """As of the last `grow`; 0 for a list that was not spilled, or a row that is MISSING."""
        self._places = grown(self._places, len(self._edges.vertices))
        levels = np.zeros(len(rows), np.int64)
        levels[rows >= 0] = self._places[rows[rows >= 0], _LEVEL]
        return levels

    def grow(self, rows: Rows) -> list[bytes]:
        """Give spilled lists the buckets that they need. Returns the fields that they leave."""
        levels, old = levels_of(self.lists.lengths(rows)), self.levels(rows)
        rows, levels, old = rows[levels > old], levels[levels > old], old[levels > old]
        sizes, first = 1 << levels, self._used
        self._places[rows, _FIRST] = first + np.cumsum(sizes) - sizes
        self._places[rows, _LEVEL], self._places[rows, _FILED] = levels, 0
        self._used += int(sizes.sum())
        self._buckets.reserve(self._used)
        self._owners = grown(self._owners, self._used)
        self._owners[first : self._used] = rows.repeat(sizes)
        self._unsaved.add(np.arange(first, self._used, dtype=np.int32))
        return every_bucket(self._edges.vertices.keys(rows), self._side, old)

    def mark_saved(self) -> None:
        self._unsaved.take()

    def file(self, rows: Rows) -> None:
        """Put the new edges of spilled lists in their buckets."""
        filed = self._places[rows, _FILED]
        starts, counts = self.lists.heads[rows, START] + filed, self.lists.lengths(rows) - filed
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _EDGES_AT_ONCE)) + 1
        for some in np.split(np.arange(len(rows)), cuts):
            edges = Ragged.gather(self.lists.pool, starts[some], counts[some]).values
            self._buckets.append(self._buckets_of(edges), edges)
        self._places[rows, _FILED] += counts

    def touch(self, edges: Rows) -> None:
        owners = self._edges.ends_of(edges)[self._side]
        edges, owners = edges.compress(owners >= 0), owners.compress(owners >= 0)
        self._unsaved.add(self._buckets_of(edges.compress(self._places[owners, _LEVEL] > 0)))

    def unsaved(self) -> Iterator[Filled]:
        numbers = self._unsaved.take()
        for at in range(0, len(numbers), _BUCKETS_AT_ONCE):
            some = numbers[at : at + _BUCKETS_AT_ONCE]
            rows = self._owners[some]
            first, levels, _ = self._places[rows].astype(np.int64).T
            words = bucket_words(self._edges.vertices.keys(rows), self._side, levels, some - first)
            yield Filled(words, self._buckets.take(some))

    def _buckets_of(self, edges: Rows) -> Rows:
        ends = self._edges.ends_of(edges)
        places, keys = (
            self._places[ends[self._side]],
            self._edges.vertices.keys(ends[1 - self._side]),
        )
        return (places[:, _FIRST] + buckets_of(keys, places[:, _LEVEL])).astype(np.int32)


def every_bucket(owners: Words, side: int, levels: Ints) -> list[bytes]:
    sizes = (1 << levels) * (levels > 0)
    return fields_of(
        bucket_words(owners.repeat(sizes), side, levels.repeat(sizes), counting(sizes))
    )

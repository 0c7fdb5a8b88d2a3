"""Exact sets: no error, and eight bytes for every member of every ball."""

from typing import Self

import numpy as np

from sketches.balls.families.base import Sketch, SketchTable
from sketches.graph.arrays import Ragged, grown, offsets_of
from sketches.graph.compiled import Bools, Floats, Ints, Rows, Words, kernel

_ITEMS_AT_ONCE = 1 << 21


class ExactSet(Sketch):
    """For small graphs, and to check the estimates of the others."""

    error = jaccard_error = 0.0

    def table(self) -> SketchTable:
        return _SortedRuns()


class _SortedRuns(SketchTable):
    """Each set is a sorted run in one pool. A set that grows is written anew at the end."""

    def __init__(self) -> None:
        self.starts = np.zeros(0, np.int64)
        self.lengths = np.zeros(0, np.int64)
        self.pool = np.zeros(0, np.uint64)
        self.used = 0

    def reserve(self, rows: int) -> None:
        self.starts, self.lengths = grown(self.starts, rows), grown(self.lengths, rows)

    def add(self, rows: Rows, items: Words) -> None:
        order = np.lexsort((items, rows))
        self._make_room(int(self.lengths[np.unique(rows)].sum()) + len(items))
        self.used = _insert(
            self.starts, self.lengths, self.pool, self.used, rows[order], items[order]
        )

    def merge(self, rows: Rows, source: Self, source_rows: Rows) -> Bools:
        before = self.lengths[rows]
        order = np.argsort(rows, kind="stable")
        step = np.cumsum(source.lengths[source_rows[order]]) // _ITEMS_AT_ONCE
        for some in np.split(order, np.flatnonzero(np.diff(step)) + 1):
            offered = source._runs(source_rows[some])
            owners = np.repeat(rows[some], offered.lengths)
            new = ~_contains(self.starts, self.lengths, self.pool, owners, offered.values)
            self.add(owners[new], offered.values[new])
        return self.lengths[rows] > before

    def sizes(self, rows: Rows) -> Floats:
        return self.lengths[rows].astype(np.float64)

    def jaccard(self, row: int, others: Rows) -> Floats:
        both = _overlaps(self.starts, self.lengths, self.pool, row, others)
        similarity: Floats = both / np.maximum(self.lengths[row] + self.lengths[others] - both, 1)
        return similarity

    def dump(self, rows: Rows) -> Ragged:
        runs = self._runs(rows)
        return Ragged(8 * runs.offsets, runs.values.view(np.uint8))

    def load(self, rows: Rows, dumped: Ragged) -> None:
        items = dumped.values.view(np.uint64)
        self._make_room(len(items))
        self.pool[self.used : self.used + len(items)] = items
        self.starts[rows] = self.used + dumped.offsets[:-1] // 8
        self.lengths[rows] = dumped.lengths // 8
        self.used += len(items)

    def _runs(self, rows: Rows) -> Ragged:
        return Ragged.gather(self.pool, self.starts[rows], self.lengths[rows])

    def _make_room(self, items: int) -> None:
        if self.used + items > len(self.pool):
            kept = Ragged.gather(self.pool, self.starts, self.lengths).values
            self.starts, self.used = offsets_of(self.lengths)[:-1], len(kept)
            self.pool = grown(kept, 2 * len(kept) + items)


@kernel
def _insert(starts: Ints, lengths: Ints, pool: Words, used: int, rows: Rows, items: Words) -> int:
    """`rows` and `items` are sorted by row, then item."""
    i = 0
    while i < len(rows):
        row, start = rows[i], used
        old, end = starts[row], starts[row] + lengths[row]
        while old < end or (i < len(rows) and rows[i] == row):
            if i < len(rows) and rows[i] == row and (old == end or items[i] < pool[old]):
                item, i = items[i], i + 1
            else:
                item, old = pool[old], old + 1
            if used == start or pool[used - 1] != item:
                pool[used] = item
                used += 1
        starts[row], lengths[row] = start, used - start
    return used


@kernel
def _contains(starts: Ints, lengths: Ints, pool: Words, rows: Rows, items: Words) -> Bools:
    found = np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        low = starts[rows[i]]
        high = end = low + lengths[rows[i]]
        while low < high:
            middle = (low + high) // 2
            if pool[middle] < items[i]:
                low = middle + 1
            else:
                high = middle
        found[i] = low < end and pool[low] == items[i]
    return found


@kernel
def _overlaps(starts: Ints, lengths: Ints, pool: Words, row: int, others: Rows) -> Ints:
    both = np.zeros(len(others), np.int64)
    for i, other in enumerate(others):
        a, b = starts[row], starts[other]
        while a < starts[row] + lengths[row] and b < starts[other] + lengths[other]:
            ours, theirs = pool[a], pool[b]
            both[i] += ours == theirs
            a += ours <= theirs
            b += theirs <= ours
    return both

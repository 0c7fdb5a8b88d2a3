"""K minimum values (Bar-Yossef et al. 2002), the sketch of the lazy scheme's paper.

A row holds the top 32 bits of its k largest hashes in falling order, then zeros. Keeping the
largest is the same as keeping the least, and lets untouched memory stand for empty rows.
"""

import math
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sketches.balls.families.base import DEFAULT_ERROR, Sketch, SketchTable, checked_error
from sketches.graph.arrays import Ragged, grown
from sketches.graph.compiled import AHEAD, Bools, Floats, Ints, Rows, Words, kernel, prefetch

Values = NDArray[np.uint32]

_LINE = 16


class KMV(Sketch):
    """Exact up to its number of values: 960 bytes give that to 239, then an error of 6.5%."""

    def __init__(self, error: float = DEFAULT_ERROR) -> None:
        self.values = _LINE * math.ceil((checked_error(error) ** -2 + 2) / _LINE - 1e-9)
        self.error = 1 / math.sqrt(self.values - 2)
        self.jaccard_error = self.error / 2

    def table(self) -> SketchTable:
        return _Largest(self.values)


class _Largest(SketchTable):
    def __init__(self, width: int) -> None:
        self.cells = np.zeros((0, width), np.uint32)

    def reserve(self, rows: int) -> None:
        self.cells = grown(self.cells, rows)

    def add(self, rows: Rows, items: Words) -> None:
        values = np.maximum(items >> np.uint64(32), 1).astype(np.uint32)
        _merge(self.cells, rows, values.reshape(-1, 1), np.arange(len(rows), dtype=np.int32))

    def merge(self, rows: Rows, source: Self, source_rows: Rows) -> Bools:
        return _merge(self.cells, rows, source.cells, source_rows)

    def sizes(self, rows: Rows) -> Floats:
        counts, width = _counts(self.cells, rows), self.cells.shape[1]
        covered = 1 - self.cells[rows, -1] / 2**32
        return np.where(counts < width, counts, np.maximum((width - 1) / covered, width))

    def jaccard(self, row: int, others: Rows) -> Floats:
        return _jaccard(self.cells, row, others)

    def dump(self, rows: Rows) -> Ragged:
        starts = rows.astype(np.int64) * self.cells.shape[1]
        kept = Ragged.gather(self.cells.ravel(), starts, _counts(self.cells, rows))
        return Ragged(4 * kept.offsets, kept.values.view(np.uint8))

    def load(self, rows: Rows, dumped: Ragged) -> None:
        _load(self.cells, rows, dumped.offsets // 4, dumped.values.view(np.uint32))


@kernel
def _above(cells: Values, row: int, value: int) -> int:
    """How many of the row's values exceed this one. It halves without branching."""
    low, span = 0, cells.shape[1]
    while span > _LINE:
        half = span >> 1
        low += half * (cells[row, np.uint64(low + half - 1)] > value)
        span -= half
    count = low
    for j in range(span):
        count += cells[row, np.uint64(low + j)] > value
    return count


@kernel
def _counts(cells: Values, rows: Rows) -> Ints:
    counts = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        counts[i] = _above(cells, rows[i], 0)
    return counts


@kernel
def _merge(cells: Values, rows: Rows, source: Values, source_rows: Rows) -> Bools:
    """Find the place of each new value, then open the gaps from the end."""
    width = cells.shape[1]
    changed = np.empty(len(rows), np.bool_)
    new, places = np.empty(width, np.uint32), np.empty(width, np.int64)
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            prefetch(cells, rows[i + AHEAD] * width)
            prefetch(cells, rows[i + AHEAD] * width + width - 1)
            prefetch(source, source_rows[i + AHEAD] * source.shape[1])
        to, of, count = rows[i], source_rows[i], 0
        for j in range(source.shape[1]):
            value = source[of, j]
            if value <= cells[to, width - 1 - count]:
                break
            place = _above(cells, to, value)
            new[count], places[count] = value, place
            count += cells[to, place] != value
            if count == width:
                break
        changed[i] = count > 0
        end = min(_above(cells, to, 0) + count, width) if count else 0
        for shift in range(count, 0, -1):
            place = places[shift - 1] + shift - 1
            for j in range(end - 1, place, -1):
                cells[to, np.uint64(j)] = cells[to, np.uint64(j - shift)]
            cells[to, place], end = new[shift - 1], place
    return changed


@kernel
def _jaccard(cells: Values, row: int, others: Rows) -> Floats:
    """Both sets are known in full down to the last value of a full row: compare them there."""
    width = cells.shape[1]
    similarity = np.empty(len(others))
    for i, other in enumerate(others):
        a = b = both = either = 0
        while a < width and b < width and (cells[row, a] | cells[other, b]) != 0:
            ours, theirs = cells[row, a], cells[other, b]
            both += ours == theirs
            either += 1
            a += ours >= theirs
            b += theirs >= ours
        similarity[i] = both / max(either, 1)
    return similarity


@kernel
def _load(cells: Values, rows: Rows, offsets: Ints, values: Values) -> None:
    for i in range(len(rows)):
        for j in range(min(offsets[i + 1] - offsets[i], cells.shape[1])):
            cells[rows[i], j] = values[offsets[i] + j]

"""Sketches that are a row of registers, each holding the best rank of the items sent to it."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sketches.balls.families.base import SketchTable
from sketches.graph.arrays import Ragged, grown
from sketches.graph.compiled import AHEAD, LINE, Bools, Bytes, Ints, Rows, kernel, prefetch


def registers_for(needed: float, dtype: DTypeLike) -> int:
    """A power of two that fills at least one cache line."""
    fewest = LINE // np.dtype(dtype).itemsize
    return max(fewest, 1 << math.ceil(math.log2(needed) - 1e-9))


class Registers(SketchTable):
    """An empty register is 0, and a merge keeps the larger of two."""

    def __init__(self, width: int, dtype: DTypeLike) -> None:
        self.cells: NDArray[Any] = np.zeros((0, width), dtype)

    def reserve(self, rows: int) -> None:
        self.cells = grown(self.cells, rows)

    def merge(self, rows: Rows, source: Self, source_rows: Rows) -> Bools:
        return _merge(self.cells, rows, source.cells, source_rows)

    def dump(self, rows: Rows) -> Ragged:
        return Ragged(*_dump(self.cells, rows))

    def load(self, rows: Rows, dumped: Ragged) -> None:
        _load(self.cells.view(np.uint8), self.cells.itemsize, rows, dumped.offsets, dumped.values)


@kernel
def _merge(cells: NDArray[Any], rows: Rows, source: NDArray[Any], source_rows: Rows) -> Bools:
    changed = np.empty(len(rows), np.bool_)
    width, line = cells.shape[1], LINE // cells.itemsize
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            for j in range(0, min(width, 8 * line), line):
                prefetch(cells, rows[i + AHEAD] * width + j)
                prefetch(source, source_rows[i + AHEAD] * width + j)
        to, of = np.uint64(rows[i]), np.uint64(source_rows[i])
        raised = cells.dtype.type(0)
        for j in range(width):
            old = cells[to, j]
            new = max(old, source[of, j])
            raised = cells.dtype.type(raised | (old ^ new))
            cells[to, j] = new
        changed[i] = raised != 0
    return changed


@kernel
def _dump(cells: NDArray[Any], rows: Rows) -> tuple[Ints, Bytes]:
    """All registers, or, when that is shorter, each that is not empty after two bytes of index."""
    width, size = cells.shape[1], cells.itemsize
    offsets = np.zeros(len(rows) + 1, np.int64)
    data = np.empty(len(rows) * width * size, np.uint8)
    raw, used = cells.view(np.uint8), np.empty(width, np.uint32)
    at = 0
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            for j in range(0, min(width * size, 8 * LINE), LINE):
                prefetch(raw, rows[i + AHEAD] * width * size + j)
        row, filled = np.uint64(rows[i]), 0
        for j in range(width):
            used[np.uint64(filled)] = j
            filled += cells[row, j] != 0
        if (2 + size) * filled >= width * size:
            for j in range(width * size):
                data[np.uint64(at + j)] = raw[row, j]
            at += width * size
        else:
            for n in range(filled):
                data[np.uint64(at)], data[np.uint64(at + 1)] = used[n] & 255, used[n] >> 8
                for byte in range(size):
                    data[np.uint64(at + 2 + byte)] = raw[row, np.uint64(size * used[n] + byte)]
                at += 2 + size
        offsets[i + 1] = at
    return offsets, data[:at]


@kernel
def _load(raw: Bytes, size: int, rows: Rows, offsets: Ints, data: Bytes) -> None:
    length = raw.shape[1]
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        if offsets[i + 1] - offsets[i] == length:
            for j in range(length):
                raw[row, j] = data[np.uint64(offsets[i] + j)]
        else:
            for at in range(offsets[i], offsets[i + 1] - 1 - size, 2 + size):
                start = (size * (data[at] + 256 * data[at + 1])) & (length - 1)
                for byte in range(size):
                    raw[row, start + byte] = data[at + 2 + byte]

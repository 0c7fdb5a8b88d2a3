"""Sketches that are a row of registers, each holding the best rank of the items sent to it."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sketches.balls.families.base import SketchTable
from sketches.graph.arrays import Ragged, grown
from sketches.graph.compiled import AHEAD, LINE, Bools, Bytes, Ints, Rows, kernel, prefetch
from sketches.graph.lines import lanes_above, lowest_lane, raise_line


def registers_for(needed: float, dtype: DTypeLike) -> int:
    """A power of two that fills at least one cache line."""
    fewest = LINE // np.dtype(dtype).itemsize
    return max(fewest, 1 << math.ceil(math.log2(needed) - 1e-9))


class Registers(SketchTable):
    """An empty register is 0, and a merge keeps the larger of two."""

    def __init__(self, width: int, dtype: DTypeLike) -> None:
        self.cells: NDArray[Any] = np.zeros((0, width), dtype)
        self.few = min(width * self.cells.itemsize // 8, 64)
        line = LINE // self.cells.itemsize
        self._lines = tuple(range(0, min(width, 16 * line), line))

    def clear(self, start: int, stop: int) -> None:
        self.cells[start:stop] = 0

    def reserve(self, rows: int) -> None:
        self.cells = grown(self.cells, rows)

    def merge(self, rows: Rows, source: Self, source_rows: Rows) -> Bools:
        return _merge(self.cells, rows, source.cells, source_rows, self._lines)

    def dump(self, rows: Rows) -> Ragged:
        return Ragged(*_dump(self.cells, rows))

    def load(self, rows: Rows, dumped: Ragged) -> None:
        _load(self.cells.view(np.uint8), self.cells.itemsize, rows, dumped.offsets, dumped.values)


@kernel
def _merge(
    cells: NDArray[Any], rows: Rows, source: NDArray[Any], source_rows: Rows, lines: tuple[int, ...]
) -> Bools:
    """Takes `len(lines)` cache lines at a time: a tuple's length is known to the compiler."""
    changed = np.zeros(len(rows), np.bool_)
    width, line = cells.shape[1], LINE // cells.itemsize
    for first in range(0, width, len(lines) * line):
        for i in range(len(rows)):
            soon, raised = np.uint64(min(i + 2 * AHEAD, len(rows) - 1)), 0
            to, of = rows[i] * width + first, source_rows[i] * width + first
            to_soon, of_soon = rows[soon] * width + first, source_rows[soon] * width + first
            for j in range(len(lines)):
                prefetch(cells, to_soon + j * line)
                prefetch(source, of_soon + j * line)
                raised |= raise_line(cells, to + j * line, source, of + j * line)
            changed[i] |= raised != 0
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
        for j in range(0, width, LINE // size):
            lanes = lanes_above(cells, rows[i] * width + j, 0, 0)
            while lanes and (2 + size) * filled < width * size:
                used[np.uint64(filled)] = j + lowest_lane(lanes)
                filled += 1
                lanes &= lanes - 1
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

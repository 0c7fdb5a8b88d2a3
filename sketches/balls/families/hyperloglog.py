"""HyperLogLog (Flajolet et al. 2007), read with Ertl's estimator (arXiv 1702.01284)."""

import math

import numpy as np

from sketches.balls.families.base import (
    DEFAULT_ERROR,
    Sketch,
    SketchTable,
    checked_error,
    jaccard_from_sizes,
)
from sketches.balls.families.registers import Registers, registers_for
from sketches.graph.compiled import (
    AHEAD,
    Bytes,
    Floats,
    Rows,
    Words,
    kernel,
    leading_zeros,
    prefetch,
)


class HyperLogLog(Sketch):
    """The smallest sketch for sizes: 256 bytes give a standard error of 6.5%."""

    def __init__(self, error: float = DEFAULT_ERROR) -> None:
        self.registers = registers_for((1.04 / checked_error(error)) ** 2, np.uint8)
        self.error = 1.04 / math.sqrt(self.registers)
        self.jaccard_error = 0.8 * self.error

    def table(self) -> SketchTable:
        return _Ranks(self.registers, np.uint8)


class _Ranks(Registers):
    def add(self, rows: Rows, items: Words) -> None:
        _add(self.cells, rows, items)

    def sizes(self, rows: Rows) -> Floats:
        return _sizes(self.cells, rows, np.zeros(self.cells.shape[1], np.uint8))

    def jaccard(self, row: int, others: Rows) -> Floats:
        unions = _sizes(self.cells, others, self.cells[row])
        ours = self.sizes(np.array([row], np.int32))[0]
        return jaccard_from_sizes(ours, self.sizes(others), unions)


@kernel
def _add(cells: Bytes, rows: Rows, items: Words) -> None:
    """The item's low bits choose the register, and its top bits the rank."""
    mask = np.uint64(cells.shape[1] - 1)
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            prefetch(cells, rows[i + AHEAD] * cells.shape[1] + np.int64(items[i + AHEAD] & mask))
        rank = min(leading_zeros(items[i]), 48) + 1
        row, register = np.uint64(rows[i]), items[i] & mask
        cells[row, register] = max(cells[row, register], rank)


@kernel
def _sizes(cells: Bytes, rows: Rows, joined: Bytes) -> Floats:
    """The size of each row's union with the registers `joined`."""
    width = cells.shape[1]
    sizes = np.zeros(len(rows))
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        empty = weight = 0
        for j in range(width):
            rank = max(cells[row, j], joined[j])
            empty += rank == 0
            weight += (1 << 46) >> rank
        if empty < width:
            filled = (weight - (empty << 46)) / (1 << 46)
            sizes[i] = width * width / (2 * math.log(2) * (width * _sigma(empty / width) + filled))
    return sizes


@kernel
def _sigma(share: float) -> float:
    total, weight = share, 1.0
    while share > 1e-20:
        share *= share
        total += share * weight
        weight *= 2
    return total

"""HyperLogLog (Flajolet et al. 2007), read with Ertl's estimator (arXiv 1702.01284)."""

import math
from typing import Self

import numpy as np

from sketches.arrays import Ragged, grown
from sketches.compiled import AHEAD, Bools, Bytes, Floats, Ints, Rows, Words, kernel, prefetch
from sketches.families.base import Sketch, SketchTable

_LINE = 64


class HyperLogLog(Sketch):
    """The smallest sketch for sizes: 256 bytes give a standard error of 6.5%."""

    def __init__(self, error: float = 0.065) -> None:
        if not 0.005 <= error < 1:
            raise ValueError(f"error must be from 0.005 to below 1, got {error}")
        self.registers = max(_LINE, 2 ** math.ceil(math.log2((1.04 / error) ** 2) - 1e-9))
        self.error = 1.04 / math.sqrt(self.registers)

    def table(self) -> SketchTable:
        return _Registers(self.registers)


class _Registers(SketchTable):
    def __init__(self, width: int) -> None:
        self.cells = np.zeros((0, width), np.uint8)

    def reserve(self, rows: int) -> None:
        self.cells = grown(self.cells, rows)

    def add(self, rows: Rows, items: Words) -> None:
        _add(self.cells, rows, items)

    def merge(self, rows: Rows, source: Self, source_rows: Rows) -> Bools:
        return _merge(self.cells, rows, source.cells, source_rows)

    def sizes(self, rows: Rows) -> Floats:
        return _sizes(self.cells, rows, np.zeros(self.cells.shape[1], np.uint8))

    def jaccard(self, row: int, others: Rows) -> Floats:
        unions = _sizes(self.cells, others, self.cells[row])
        both = self.sizes(np.array([row], np.int32)) + self.sizes(others) - unions
        return np.clip(both / np.maximum(unions, 1), 0, 1)

    def dump(self, rows: Rows) -> Ragged:
        return Ragged(*_dump(self.cells, rows))

    def load(self, rows: Rows, dumped: Ragged) -> None:
        _load(self.cells, rows, dumped.offsets, dumped.values)


@kernel
def _add(cells: Bytes, rows: Rows, items: Words) -> None:
    """The item's low bits choose the register, and its top bits the rank."""
    mask = np.uint64(cells.shape[1] - 1)
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            prefetch(cells, rows[i + AHEAD] * cells.shape[1] + np.int64(items[i + AHEAD] & mask))
        rank = 49 - math.frexp(float(items[i] >> np.uint64(16)))[1]
        register = items[i] & mask
        cells[rows[i], register] = max(cells[rows[i], register], rank)


@kernel
def _merge(cells: Bytes, rows: Rows, source: Bytes, source_rows: Rows) -> Bools:
    changed = np.empty(len(rows), np.bool_)
    width = cells.shape[1]
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            for line in range(0, min(width, 4 * _LINE), _LINE):
                prefetch(cells, rows[i + AHEAD] * width + line)
                prefetch(source, source_rows[i + AHEAD] * width + line)
        to, of = np.uint64(rows[i]), np.uint64(source_rows[i])
        raised = np.uint8(0)
        for j in range(width):
            old = cells[to, j]
            new = max(old, source[of, j])
            raised = np.uint8(raised | (old ^ new))
            cells[to, j] = new
        changed[i] = raised != 0
    return changed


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


@kernel
def _dump(cells: Bytes, rows: Rows) -> tuple[Ints, Bytes]:
    """All registers, or, when that is shorter, three bytes for each that is not empty."""
    width = cells.shape[1]
    offsets = np.zeros(len(rows) + 1, np.int64)
    data = np.empty(len(rows) * width + 3, np.uint8)
    at = 0
    for i in range(len(rows)):
        registers = cells[rows[i]]
        filled = 0
        for j in range(width):
            filled += registers[j] != 0
        if 3 * filled >= width:
            for j in range(width):
                data[np.uint64(at + j)] = registers[j]
            at += width
        else:
            eights = registers.view(np.uint64)
            for eight in range(len(eights)):
                for j in range(8 * eight, 8 * eight + (8 if eights[eight] else 0)):
                    data[at], data[at + 1], data[at + 2] = j & 255, j >> 8, registers[j]
                    at += 3 * (registers[j] != 0)
        offsets[i + 1] = at
    return offsets, data[:at]


@kernel
def _load(cells: Bytes, rows: Rows, offsets: Ints, data: Bytes) -> None:
    width = cells.shape[1]
    for i in range(len(rows)):
        if offsets[i + 1] - offsets[i] == width:
            for j in range(width):
                cells[rows[i], j] = data[offsets[i] + j]
        else:
            for at in range(offsets[i], offsets[i + 1] - 2, 3):
                cells[rows[i], (data[at] + 256 * data[at + 1]) & (width - 1)] = data[at + 2]

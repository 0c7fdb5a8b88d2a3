"""One-permutation MinHash (Li, Owen and Zhang 2012) in two bytes a register.

An item goes to one register, which keeps the least hash as a small float: six bits of exponent
and ten of fraction, negated so that less is larger and 0 is empty. Unequal minima look alike
less than once in a thousand times.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sketches.balls.families.base import DEFAULT_ERROR, Sketch, checked_error
from sketches.balls.families.registers import Registers, registers_for
from sketches.graph.compiled import AHEAD, Floats, Rows, Words, kernel, leading_zeros, prefetch
from sketches.graph.hashing import mix

Minima = NDArray[np.uint16]


class MinHash(Sketch):
    """The best sketch for similarity: 512 bytes give sizes to 6.3% and Jaccard to 0.03."""

    def __init__(self, error: float = DEFAULT_ERROR) -> None:
        self.registers = registers_for(checked_error(error) ** -2, np.uint16)
        self.error = 1 / math.sqrt(self.registers)
        self.jaccard_error = self.error / 2

    def table(self) -> "MinimaTable":
        return MinimaTable(self.registers, np.uint16)


class MinimaTable(Registers):
    def add(self, rows: Rows, items: Words) -> None:
        _add(self.cells, rows, items)

    def sizes(self, rows: Rows) -> Floats:
        return _sizes(self.cells, rows)

    def jaccard(self, row: int, others: Rows) -> Floats:
        return _jaccard(self.cells, row, others)

    def signatures(self, rows: Rows) -> NDArray[np.uint32]:
        """Rows with no empty register, so that the share of equal values estimates Jaccard."""
        return _signatures(self.cells, rows)


@kernel
def _add(cells: Minima, rows: Rows, items: Words) -> None:
    mask = np.uint64(cells.shape[1] - 1)
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            prefetch(cells, rows[i + AHEAD] * cells.shape[1] + np.int64(items[i + AHEAD] & mask))
        zeros = min(leading_zeros(items[i]), 47)
        fraction = np.int64(items[i] >> np.uint64(53 - zeros)) & 1023
        rank = ((zeros + 1) << 10) + 1023 - fraction
        row, register = np.uint64(rows[i]), items[i] & mask
        cells[row, register] = max(cells[row, register], rank)


@kernel
def _sizes(cells: Minima, rows: Rows) -> Floats:
    """The likeliest size: the minima found, over the share of the hash range searched for them."""
    width = cells.shape[1]
    sizes = np.empty(len(rows))
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        filled = searched = 0
        for j in range(width):
            rank = int(np.int64(cells[row, j]))
            filled += rank != 0
            searched += ((2047 - (rank & 1023)) << 35) >> max(rank >> 10, 1)
        sizes[i] = filled * (width - filled / width) / (searched / (1 << 45))
    return sizes


@kernel
def _jaccard(cells: Minima, row: int, others: Rows) -> Floats:
    similarity = np.empty(len(others))
    for i in range(len(others)):
        other = np.uint64(others[i])
        both = either = 0
        for j in range(cells.shape[1]):
            ours, theirs = cells[row, j], cells[other, j]
            both += (ours == theirs) & (ours != 0)
            either += (ours | theirs) != 0
        similarity[i] = both / max(either, 1)
    return similarity


@kernel
def _signatures(cells: Minima, rows: Rows) -> NDArray[np.uint32]:
    """An empty register borrows along its own fixed random sequence (Shrivastava 2017)."""
    width = cells.shape[1]
    signatures = np.zeros((len(rows), width), np.uint32)
    for i, row in enumerate(rows):
        for j in range(width if cells[row].any() else 0):
            lender, attempt = j, 0
            while cells[row, lender] == 0:
                attempt += 1
                lender = int(np.int64(mix(np.uint64(attempt * width + j)))) & (width - 1)
            signatures[i, j] = (lender << 16) | cells[row, lender]
    return signatures

"""One growing list of numbers for each row, all in one pool."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.graph.arrays import Ragged, grown
from sketches.graph.compiled import AHEAD, Ints, Rows, kernel, leading_zeros, prefetch
from sketches.graph.lines import LANES

START, LENGTH = 0, 1
_SMALLEST = 4


class Lists:
    """Row r's list is `pool[heads[r, START]:][:heads[r, LENGTH]]`, in the order of appending.

    A full list moves to a block of twice the size, and its old block is used again. The pool
    ends in a spare cache line, so that a kernel can read any list by whole lines.
    """

    def __init__(self) -> None:
        self.heads: NDArray[Any] = np.zeros((0, 2), np.int32)
        self.pool = np.zeros(1024, np.int32)
        self._free = np.zeros(64, np.int64)
        self._used = _SMALLEST  # so that 0 can mean "no block"

    def reserve(self, rows: int) -> None:
        self.heads = grown(self.heads, rows)

    def append(self, rows: Rows, values: Rows) -> None:
        """Negative rows are passed over."""
        done = 0 if len(self.heads) else len(rows)
        while True:
            done, self._used = _append(
                self.heads, self.pool, self._free, self._used, rows, values, done
            )
            if done == len(rows):
                return
            if self._used >= 2**30:
                raise OverflowError("too many edges for one partition: use more partitions")
            self.pool = grown(self.pool, len(self.pool) + _SMALLEST * (len(rows) - done))

    def lengths(self, rows: Rows) -> Ints:
        return np.asarray(self.heads[rows, LENGTH], np.int64)

    def take(self, rows: Rows) -> Ragged:
        return Ragged.gather(self.pool, self.heads[rows, START], self.lengths(rows))


@kernel
def _append(
    heads: Rows, pool: Rows, free: Ints, used: int, rows: Rows, values: Rows, first: int
) -> tuple[int, int]:
    """Stops where the pool is too small. `free[n]` starts the chain of free blocks of 2**n."""
    rows, values = rows[first:], values[first:]
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            prefetch(heads, 2 * max(rows[i + AHEAD], 0))
            soon = np.uint64(max(rows[i + AHEAD // 2], 0))
            prefetch(pool, heads[soon, START] + heads[soon, LENGTH])
        if rows[i] < 0:
            continue
        row = np.uint64(rows[i])
        start, length = heads[row, START], heads[row, LENGTH]
        if length & ((length - 1) | (_SMALLEST - 1)) == 0:  # empty, or a full block
            size = max(2 * length, _SMALLEST)
            power = 63 - leading_zeros(np.uint64(size))
            block = free[power]
            if block:
                free[power] = pool[block] * _SMALLEST
            elif used + size + LANES > len(pool):
                return first + i, used
            else:
                block, used = used, used + size
            for j in range(length):
                pool[np.uint64(block + j)] = pool[np.uint64(start + j)]
            if length:
                pool[start] = free[power - 1] // _SMALLEST
                free[power - 1] = start
            start = heads[row, START] = block
        pool[np.uint64(start + length)] = values[i]
        heads[row, LENGTH] = length + 1
    return first + len(rows), used

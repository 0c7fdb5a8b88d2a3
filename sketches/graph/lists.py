"""One growing list of numbers for each row, all in one pool."""

import numpy as np

from sketches.graph.arrays import Ragged, grown
from sketches.graph.compiled import AHEAD, Ints, Rows, kernel, prefetch

START, LENGTH = 0, 1
_SMALLEST = 4


class Lists:
    """Row r's list is `pool[heads[r, START]:][:heads[r, LENGTH]]`, in the order of appending.

    A full list moves to a block of twice the size, and its old block is used again.
    """

    def __init__(self) -> None:
        self.heads = np.zeros((0, 2), np.int64)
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
            self.pool = grown(self.pool, len(self.pool) + 1)

    def lengths(self, rows: Rows) -> Ints:
        lengths: Ints = self.heads[rows, LENGTH]
        return lengths

    def take(self, rows: Rows) -> Ragged:
        return Ragged.gather(self.pool, self.heads[rows, START], self.lengths(rows))


@kernel
def _append(
    heads: Ints, pool: Rows, free: Ints, used: int, rows: Rows, values: Rows, first: int
) -> tuple[int, int]:
    """Stops where the pool is too small. `free[n]` starts the chain of free blocks of 2**n."""
    for i in range(first, len(rows)):
        if i + AHEAD < len(rows):
            prefetch(heads, 2 * max(rows[i + AHEAD], 0))
            soon = max(rows[i + AHEAD // 2], 0)
            prefetch(pool, heads[soon, START] + heads[soon, LENGTH])
        row = rows[i]
        if row < 0:
            continue
        start, length = heads[row, START], heads[row, LENGTH]
        if length == 0 or (length >= _SMALLEST and length & (length - 1) == 0):
            size, power = _SMALLEST, 2
            while size <= length:
                size, power = 2 * size, power + 1
            block = free[power]
            if block:
                free[power] = pool[block] * _SMALLEST
            elif used + size > len(pool):
                return i, used
            else:
                block, used = used, used + size
            for j in range(length):
                pool[block + j] = pool[start + j]
            if length:
                pool[start] = free[power - 1] // _SMALLEST
                free[power - 1] = start
            start = heads[row, START] = block
        pool[start + length] = values[i]
        heads[row, LENGTH] = length + 1
    return len(rows), used

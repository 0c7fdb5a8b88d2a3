"""A hash table that numbers 64-bit keys 0, 1, 2, ... in order of first appearance."""

import numpy as np
from numpy.typing import NDArray

from sketches.graph.arrays import grown
from sketches.graph.compiled import AHEAD, Rows, Words, kernel, prefetch
from sketches.graph.hashing import mix
from sketches.graph.lines import LANES, lanes_above, lowest_lane
from sketches.graph.memory import zeros

MISSING = -(2**31)

Slots = NDArray[np.uint32]

_EVERY_LANE = (1 << LANES) - 1
_LARGE = 1 << 19


class KeyTable:
    """A key is in the first cache line, from its home on, that had room. Lines fill from the left.

    A slot holds the key's row plus one in as many low bits as the table's size needs, and a tag
    from its hash in the others. So one comparison of a line finds the few keys worth a look.
    """

    def __init__(self) -> None:
        self._keys = np.zeros(0, np.uint64)
        self._slots = np.zeros(LANES, np.uint32)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def keys(self) -> Words:
        """The key of each row."""
        return self._keys[: self._count]

    def add(self, keys: Words) -> Rows:
        """The row of each key, numbering those not seen before."""
        most = self._count + len(keys)
        self._keys = grown(self._keys, most)
        if 8 * most > 7 * len(self._slots):
            self._slots = zeros((_slots_for(most),), np.uint32)
            _place(self._slots, self.keys)
        rows, self._count = _probe(self._slots, self._keys, self._count, keys, True)
        return rows

    def find(self, keys: Words) -> Rows:
        """The row of each key, or MISSING."""
        return _probe(self._slots, self._keys, self._count, keys, False)[0]


def _slots_for(keys: int) -> int:
    """A power of two. A small table grows by more, and a large one must spare memory."""
    fewest = 1 << (8 * keys // 7).bit_length()
    return max(fewest, min(4 * fewest, _LARGE))


@kernel
def _home(key: np.uint64, size: int) -> tuple[int, int]:
    """Where the key's first line starts, and its tag."""
    hashed = int(np.int64(mix(key)))
    return hashed & (size - LANES), hashed & (2**32 - size)


@kernel
def _probe(slots: Slots, known: Words, count: int, keys: Words, add: bool) -> tuple[Rows, int]:
    rows = np.empty(len(keys), np.int32)
    size = len(slots)
    for i in range(len(keys)):
        if i + AHEAD < len(keys):
            prefetch(slots, _home(keys[i + AHEAD], size)[0])
        at, tag = _home(keys[i], size)
        row = MISSING
        while True:
            taken = lanes_above(slots, at, 0, 0)
            alike = taken & ~lanes_above(slots, at, tag, size - 1)
            while alike:
                held = (slots[np.uint64(at + lowest_lane(alike))] & (size - 1)) - 1
                if known[np.uint64(held)] == keys[i]:
                    row = held
                    break
                alike &= alike - 1
            if row != MISSING or taken != _EVERY_LANE:
                break
            at = (at + LANES) & (size - 1)
        if row == MISSING and add:
            row, known[np.uint64(count)] = count, keys[i]
            count += 1
            slots[np.uint64(at + lowest_lane(~taken))] = tag | count
        rows[i] = row
    return rows, count


@kernel
def _place(slots: Slots, keys: Words) -> None:
    """Fill an empty table with distinct keys."""
    size = len(slots)
    for row in range(len(keys)):
        if row + AHEAD < len(keys):
            prefetch(slots, _home(keys[row + AHEAD], size)[0])
        at, tag = _home(keys[row], size)
        while lanes_above(slots, at, 0, 0) == _EVERY_LANE:
            at = (at + LANES) & (size - 1)
        slots[np.uint64(at + lowest_lane(~lanes_above(slots, at, 0, 0)))] = tag | (row + 1)

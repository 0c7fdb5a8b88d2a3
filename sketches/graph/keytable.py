"""A hash table that numbers 64-bit keys 0, 1, 2, ... in order of first appearance."""

import numpy as np

from sketches.graph.arrays import grown
from sketches.graph.compiled import AHEAD, Rows, Words, kernel, prefetch
from sketches.graph.hashing import mix

MISSING = -(2**31)

_LARGE = 1 << 22
_HALF = np.uint64(32)
_LOW = np.uint64(2**32 - 1)


class KeyTable:
    """Linear probing. A slot holds the top half of the key's hash, then its row plus one."""

    def __init__(self) -> None:
        self._keys = np.zeros(0, np.uint64)
        self._slots = np.zeros(16, np.uint64)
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
        if (size := _slots_for(most)) > len(self._slots):
            larger = grown(self._slots[:0], size)
            _move(self._slots, larger)
            self._slots = larger
        rows, self._count = _probe(self._slots, self._keys, self._count, keys, True)
        return rows

    def find(self, keys: Words) -> Rows:
        """The row of each key, or MISSING."""
        return _probe(self._slots, self._keys, self._count, keys, False)[0]


def _slots_for(keys: int) -> int:
    """A small table is at most half full and grows fourfold; a large one must spare memory."""
    roomy = 1 << 2 * (((2 * keys).bit_length() + 1) // 2)
    return max(min(roomy, _LARGE), 1 << (4 * keys // 3).bit_length())


@kernel
def _home(hashed: np.uint64, size: int) -> int:
    return np.int64(((hashed >> _HALF) * np.uint64(size)) >> _HALF)  # type: ignore[return-value]


@kernel
def _probe(slots: Words, known: Words, count: int, keys: Words, add: bool) -> tuple[Rows, int]:
    rows = np.empty(len(keys), np.int32)
    size = len(slots)
    for i in range(len(keys)):
        if i + AHEAD < len(keys):
            prefetch(slots, _home(mix(keys[i + AHEAD]), size))
        hashed = mix(keys[i])
        at = _home(hashed, size)
        row = MISSING
        while slots[at]:
            held = int(np.int64(slots[at] & _LOW)) - 1
            if (slots[at] ^ hashed) <= _LOW and known[held] == keys[i]:
                row = held
                break
            at = (at + 1) & (size - 1)
        if row == MISSING and add:
            row = count
            known[row] = keys[i]
            count += 1
            slots[at] = (hashed & ~_LOW) | np.uint64(count)
        rows[i] = row
    return rows, count


@kernel
def _move(slots: Words, larger: Words) -> None:
    """`slots` is used up: packing it first saves a branch that cannot be predicted."""
    count = 0
    for slot in slots:
        slots[count] = slot
        count += slot != 0
    for slot in slots[:count]:
        at = _home(slot, len(larger))
        while larger[at]:
            at = (at + 1) & (len(larger) - 1)
        larger[at] = slot

"""From batches of edges between ids to the new edges between rows."""

from typing import TypeGuard

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketches.graph.arrays import Ragged, grown
from sketches.graph.compiled import Bytes, Ints, Rows, Words, kernel
from sketches.graph.edges import pair_keys
from sketches.graph.hashing import Ids, text_of
from sketches.graph.keytable import KeyTable
from sketches.graph.vertices import Vertices

_SMALL = 1 << 24
"""Ids below this index an array, of 64 MB at most."""

_POWERS = 10 ** np.arange(1, 8)


class Numbering:
    """The vertices and distinct edges of a graph that is held whole."""

    def __init__(self, directed: bool) -> None:
        self.directed = directed
        self.vertices = Vertices()
        self._pairs = KeyTable()
        self._number_rows = np.zeros(0, np.int32)  # by number: its row plus one, or 0

    def add(self, senders: Ids, recipients: Ids) -> tuple[Rows, Rows]:
        """The edges that are neither known nor self-loops."""
        if len(senders) != len(recipients):
            raise ValueError(f"got {len(senders)} senders but {len(recipients)} recipients")
        if _are_numbers(senders) and _are_numbers(recipients):
            pairs = self._pairs_of_numbers(senders, recipients)
        else:
            pairs = self._pairs_of_text(senders, recipients)
        known = len(self._pairs)
        self._pairs.add(pairs)
        return self.edges(known)

    def edges(self, first: int = 0) -> tuple[Rows, Rows]:
        ends = self._pairs.keys[first:].view(np.int32)
        return ends[0::2].copy(), ends[1::2].copy()

    def _pairs_of_text(self, senders: Ids, recipients: Ids) -> Words:
        ends = [text_of(senders), text_of(recipients)]
        real = pc.not_equal(*ends)
        if real.false_count:
            ends = [end.filter(real) for end in ends]
        rows = self.vertices.add_named(Ragged.from_text(pa.concat_arrays(ends)))
        us, vs = rows.reshape(2, -1)
        if not self.directed:
            us, vs = np.minimum(us, vs), np.maximum(us, vs)
        return pair_keys(us, vs)

    def _pairs_of_numbers(self, senders: Ints, recipients: Ints) -> Words:
        """Each small number is spelt out and hashed only the first time that it is seen."""
        us, vs = np.ascontiguousarray(senders, np.int64), np.ascontiguousarray(recipients, np.int64)
        bound = _bound(us, vs)
        if not 0 <= bound < _SMALL:
            return self._pairs_of_text(senders, recipients)
        self._number_rows = grown(self._number_rows, bound + 1)
        new = _unseen(self._number_rows, us, vs)
        if len(new):
            self._number_rows[new] = 1 + self.vertices.add_named(Ragged(*_spell(new)))
        return _pair(self._number_rows, us, vs, self.directed)


def _are_numbers(ids: Ids) -> TypeGuard[Ints]:
    return isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind in "iu"


@kernel
def _bound(senders: Ints, recipients: Ints) -> int:
    """At least the highest number, and negative if any of them is."""
    bound = 0
    for i in range(len(senders)):
        bound |= senders[i] | recipients[i]
    return bound


@kernel
def _unseen(number_rows: Rows, senders: Ints, recipients: Ints) -> Ints:
    """The numbers whose entry is 0, each once, but for self-loops. Their entries become 1."""
    new, count = np.empty(2 * len(senders), np.int64), 0
    for ends in (senders, recipients):
        for i in range(len(ends)):
            number = np.uint64(ends[i])
            if not number_rows[number] and senders[i] != recipients[i]:
                new[count], number_rows[number] = number, 1
                count += 1
    return new[:count]


@kernel
def _pair(number_rows: Rows, senders: Ints, recipients: Ints, directed: bool) -> Words:
    """As `pair_keys` of the numbers' rows, but for self-loops."""
    pairs, count = np.empty(len(senders), np.uint64), 0
    for i in range(len(senders)):
        u, v = number_rows[np.uint64(senders[i])] - 1, number_rows[np.uint64(recipients[i])] - 1
        pairs[np.uint64(count)] = u | v << 32 if directed else min(u, v) | max(u, v) << 32
        count += senders[i] != recipients[i]
    return pairs[:count]


@kernel
def _spell(numbers: Ints) -> tuple[Ints, Bytes]:
    """Decimal digits, as the offsets and values of a Ragged."""
    offsets, digits = np.zeros(len(numbers) + 1, np.int64), np.empty(8 * len(numbers), np.uint8)
    for i, number in enumerate(numbers):
        end = offsets[i] + 1
        for power in _POWERS:
            end += number >= power
        rest = np.uint64(number)
        for at in range(end - 1, offsets[i] - 1, -1):
            digits[at], rest = ord("0") + rest % np.uint64(10), rest // np.uint64(10)
        offsets[i + 1] = end
    return offsets, digits[: offsets[-1]]

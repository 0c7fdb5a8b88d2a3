"""From batches of edges between ids to the new edges between rows."""

from typing import TypeGuard

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketches.graph.arrays import Ragged, grown
from sketches.graph.compiled import Bytes, Ints, Rows, kernel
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
        if _are_small_numbers(senders) and _are_small_numbers(recipients):
            rows = self._rows_of_numbers(senders, recipients)
        else:
            rows = self._rows_of_text(text_of(senders), text_of(recipients))
        us, vs = rows.reshape(2, -1)
        if not self.directed:
            us, vs = np.minimum(us, vs), np.maximum(us, vs)
        known = len(self._pairs)
        self._pairs.add(pair_keys(us, vs))
        return self.edges(known)

    def edges(self, first: int = 0) -> tuple[Rows, Rows]:
        ends = self._pairs.keys[first:].view(np.int32)
        return ends[0::2].copy(), ends[1::2].copy()

    def _rows_of_text(self, senders: pa.Array, recipients: pa.Array) -> Rows:
        real = pc.not_equal(senders, recipients)
        if real.false_count:
            senders, recipients = senders.filter(real), recipients.filter(real)
        return self.vertices.add_named(Ragged.from_text(pa.concat_arrays([senders, recipients])))

    def _rows_of_numbers(self, senders: Ints, recipients: Ints) -> Rows:
        """Each number is spelt out and hashed only the first time that it is seen."""
        real = senders != recipients
        if not real.all():
            senders, recipients = senders[real], recipients[real]
        numbers = np.concatenate((senders, recipients), dtype=np.int64, casting="unsafe")
        self._number_rows = grown(self._number_rows, int(numbers.max(initial=0)) + 1)
        new = _unseen(self._number_rows, numbers)
        self._number_rows[new] = 1 + self.vertices.add_named(Ragged(*_spell(new)))
        return self._number_rows.take(numbers) - 1


def _are_small_numbers(ids: Ids) -> TypeGuard[Ints]:
    if not (isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind in "iu"):
        return False
    return 0 <= int(np.bitwise_or.reduce(ids)) < _SMALL


@kernel
def _unseen(number_rows: Rows, numbers: Ints) -> Ints:
    """The numbers whose entry is 0, each once. Their entries become 1."""
    new = np.empty_like(numbers)
    count = 0
    for number in numbers:
        entry = number_rows[np.uint64(number)]
        new[count], number_rows[np.uint64(number)] = number, max(entry, 1)
        count += entry == 0
    return new[:count]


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

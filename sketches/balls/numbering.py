"""From batches of edges between ids to the new edges between rows."""

from typing import TypeGuard

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketches.graph.arrays import Ragged, grown
from sketches.graph.compiled import Bytes, Ints, Rows, Words, kernel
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
            rows = self._rows_of_numbers(senders, recipients)
        else:
            rows = self._rows_of_text(senders, recipients)
        known = len(self._pairs)
        self._pairs.add(_pair(rows, self.directed))
        return self.edges(known)

    def edges(self, first: int = 0) -> tuple[Rows, Rows]:
        ends = self._pairs.keys[first:].view(np.int32)
        return ends[0::2].copy(), ends[1::2].copy()

    def _rows_of_text(self, senders: Ids, recipients: Ids) -> Rows:
        """Those of the senders, then those of the recipients."""
        ends = [text_of(senders), text_of(recipients)]
        real = pc.not_equal(*ends)
        if real.false_count:
            ends = [end.filter(real) for end in ends]
        return self.vertices.add_named(Ragged.from_text(pa.concat_arrays(ends)))

    def _rows_of_numbers(self, senders: Ints, recipients: Ints) -> Rows:
        """Each small number is spelt out and hashed only the first time that it is seen."""
        numbers = np.concatenate((senders, recipients), dtype=np.int64, casting="unsafe")
        numbers, highest = _without_loops(numbers)
        if not 0 <= highest < _SMALL:
            return self._rows_of_text(senders, recipients)
        self._number_rows = grown(self._number_rows, highest + 1)
        new = _unseen(self._number_rows, numbers)
        if len(new):
            self._number_rows[new] = 1 + self.vertices.add_named(Ragged(*_spell(new)))
        return self._number_rows.take(numbers) - 1


def _are_numbers(ids: Ids) -> TypeGuard[Ints]:
    return isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind in "iu"


@kernel
def _without_loops(numbers: Ints) -> tuple[Ints, int]:
    """Of senders followed by recipients. Also a bound on them, negative if any of them is."""
    half, bound, loops = len(numbers) // 2, 0, 0
    senders, recipients = numbers[:half], numbers[half:]
    for i in range(half):
        bound |= senders[i] | recipients[i]
        loops += senders[i] == recipients[i]
    if not loops:
        return numbers, bound
    real, at = np.empty(2 * (half - loops), np.int64), 0
    for i in range(half):
        if senders[i] != recipients[i]:
            real[at], real[half - loops + at] = senders[i], recipients[i]
            at += 1
    return real, bound


@kernel
def _pair(rows: Rows, directed: bool) -> Words:
    """Senders followed by recipients, as two rows side by side in each word."""
    half = len(rows) // 2
    senders, recipients, pairs = rows[:half], rows[half:], np.empty(half, np.uint64)
    for i in range(half):
        u, v = np.int64(senders[i]), np.int64(recipients[i])
        pairs[i] = u | v << 32 if directed or u < v else v | u << 32
    return pairs


@kernel
def _unseen(number_rows: Rows, numbers: Ints) -> Ints:
    """The numbers whose entry is 0, each once. Their entries become 1."""
    new = np.empty_like(numbers)
    count = 0
    for i in range(len(numbers)):
        number = np.uint64(numbers[i])
        if not number_rows[number]:
            new[count], number_rows[number] = number, 1
            count += 1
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

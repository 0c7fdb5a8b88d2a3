"""From batches of edges between ids to the new edges between rows."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketches.arrays import Ragged, grown
from sketches.compiled import Ints, Rows
from sketches.edges import pair_keys
from sketches.hashing import Ids, text_of
from sketches.keytable import KeyTable
from sketches.vertices import Vertices


class Numbering:
    """The vertices and distinct edges of a graph that is held whole."""

    def __init__(self, directed: bool) -> None:
        self.directed = directed
        self.vertices = Vertices()
        self._pairs = KeyTable()
        self._numbers = KeyTable()
        self._number_rows = np.zeros(0, np.int32)

    def add(self, senders: Ids, recipients: Ids) -> tuple[Rows, Rows]:
        """The edges that are neither known nor self-loops."""
        if len(senders) != len(recipients):
            raise ValueError(f"got {len(senders)} senders but {len(recipients)} recipients")
        if _are_numbers(senders) and _are_numbers(recipients):
            rows = self._rows_of_numbers(np.asarray(senders), np.asarray(recipients))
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
        known = len(self._numbers)
        numbers = np.concatenate((senders, recipients), dtype=np.int64)
        positions = self._numbers.add(numbers.view(np.uint64))
        new = self._numbers.keys[known:].view(np.int64)
        if len(new):
            self._number_rows = grown(self._number_rows, len(self._numbers))
            rows = self.vertices.add_named(Ragged.from_text(text_of(new)))
            self._number_rows[known : known + len(new)] = rows
        return self._number_rows.take(positions)


def _are_numbers(ids: Ids) -> bool:
    whole = isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind in "iu"
    return whole and np.can_cast(np.asarray(ids).dtype, np.int64)

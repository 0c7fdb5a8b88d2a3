"""A batch of events as columns: what readers make and what the stages take."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


@dataclass(frozen=True)
class Events:
    """One row for each (sender, recipient) pair; a message to three people is three rows.

    `sender` and `recipient` are `pa.string()` arrays of normalised ids, with no nulls.
    `time` is event time or `NO_TIME`. `delete` marks the rows that remove their edge.
    """

    sender: pa.Array
    recipient: pa.Array
    time: NDArray[np.int64]
    delete: NDArray[np.bool_]

    @classmethod
    def of(cls, rows: Iterable[tuple[str, str, int]]) -> Self:
        """Messages from (sender, recipient, time) rows whose ids are already normalised."""
        senders, recipients, times = tuple(zip(*rows, strict=True)) or ((), (), ())
        return cls(
            pa.array(senders, pa.string()),
            pa.array(recipients, pa.string()),
            np.array(times, np.int64),
            np.zeros(len(times), np.bool_),
        )

    @classmethod
    def concat(cls, batches: Sequence[Self]) -> Self:
        if len(batches) < 2:
            return batches[0] if batches else cls.of([])
        return cls(
            pa.concat_arrays([batch.sender for batch in batches]),
            pa.concat_arrays([batch.recipient for batch in batches]),
            np.concatenate([batch.time for batch in batches]),
            np.concatenate([batch.delete for batch in batches]),
        )

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | NDArray[np.int64]) -> Self:
        """A range of rows, or the rows at the given positions."""
        if isinstance(rows, slice):
            sender, recipient = self.sender[rows], self.recipient[rows]
        else:
            sender, recipient = self.sender.take(rows), self.recipient.take(rows)
        return type(self)(sender, recipient, self.time[rows], self.delete[rows])

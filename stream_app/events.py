"""A batch of events as columns: what readers make and what the stages take."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


class Direction(IntEnum):
    UNKNOWN = 0
    IN = 1
    """From outside the site."""
    OUT = 2
    """From one of the site's accounts, to an outsider."""
    INTERNAL = 3
    """From one of the site's accounts, to one of its addresses."""


class Outcome(IntEnum):
    ACCEPTED = 0
    REFUSED = 1
    """The site's own server turned the attempt away."""
    BOUNCED = 2
    """There is no such recipient."""


class Mail(NamedTuple):
    """What a mail server knows of an event beyond its ends. Text that it lacks is empty."""

    origin: str = ""
    """The client's address, or the uid of a local submission."""
    message: str = ""
    """The queue id."""
    claimed: str = ""
    """The envelope sender, where that is not the account."""
    direction: int = Direction.UNKNOWN
    outcome: int = Outcome.ACCEPTED
    asked: bool = False
    """It comes from the policy service, and so the log may tell of it again."""


MAIL = pa.struct(
    list(zip(Mail._fields, [*[pa.string()] * 3, pa.uint8(), pa.uint8(), pa.bool_()], strict=True))
)


@dataclass(frozen=True)
class Events:
    """One row for each (sender, recipient) pair; a message to three people is three rows.

    `sender` and `recipient` are `pa.string()` arrays of normalised ids, with no nulls.
    `time` is event time or `NO_TIME`. `delete` marks the rows that remove their edge.
    `mail` is an array of type `MAIL` with no nulls, or None where no row has anything to say.
    """

    sender: pa.Array
    recipient: pa.Array
    time: NDArray[np.int64]
    delete: NDArray[np.bool_]
    mail: pa.StructArray | None = None

    @classmethod
    def of(cls, rows: Iterable[tuple[str, str, int]], mail: Sequence[Mail] = ()) -> Self:
        """Messages from (sender, recipient, time) rows whose ids are already normalised."""
        senders, recipients, times = tuple(zip(*rows, strict=True)) or ((), (), ())
        return cls(
            pa.array(senders, pa.string()),
            pa.array(recipients, pa.string()),
            np.array(times, np.int64),
            np.zeros(len(times), np.bool_),
            pa.array(mail, MAIL) if mail else None,
        )

    @classmethod
    def concat(cls, batches: Sequence[Self]) -> Self:
        if len(batches) < 2:
            return batches[0] if batches else cls.of([])
        has_mail = any(batch.mail is not None for batch in batches)
        return cls(
            pa.concat_arrays([batch.sender for batch in batches]),
            pa.concat_arrays([batch.recipient for batch in batches]),
            np.concatenate([batch.time for batch in batches]),
            np.concatenate([batch.delete for batch in batches]),
            pa.concat_arrays([batch.full_mail() for batch in batches]) if has_mail else None,
        )

    def full_mail(self) -> pa.StructArray:
        """`mail`, with rows that say nothing in place of None."""
        return pa.repeat(pa.scalar(Mail(), MAIL), len(self)) if self.mail is None else self.mail

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | NDArray[np.int64]) -> Self:
        """A range of rows, or the rows at the given positions."""

        def pick(column: pa.Array) -> pa.Array:
            return column[rows] if isinstance(rows, slice) else column.take(rows)

        mail = None if self.mail is None else pick(self.mail)
        return type(self)(
            pick(self.sender), pick(self.recipient), self.time[rows], self.delete[rows], mail
        )

"""One round of intake: batches of input records become a parcel and dead letters. No I/O."""

import base64
import json
from collections import deque
from typing import NamedTuple

import numpy as np

from sketches.graph.compiled import Ints
from stream_app.clock import NO_TIME
from stream_app.graph.progress import Source, position_of
from stream_app.reading.record_keys import Keys
from stream_app.reading.records import decode_column
from stream_app.worker.batches import Batch, Body, UndecodableError
from stream_app.worker.columns import columns_of
from stream_app.worker.wire import Parcel, Stretch

_MOST_BYTES = 4 << 20
"""Of records, once they are decompressed. The batch that passes this is the last."""

_KEPT_BYTES = 700_000
"""How much of a bad record its dead letter holds, so that a broker takes it by default."""


class DeadLetter(NamedTuple):
    partition: int
    offset: int
    value: bytes
    reason: str

    def encode(self) -> tuple[bytes, bytes]:
        """Its record's value and key."""
        letter = {
            "reason": self.reason,
            "partition": self.partition,
            "offset": self.offset,
            "size": len(self.value),
            "text": self.value[:4000].decode(errors="replace"),
            "base64": base64.b64encode(self.value[:_KEPT_BYTES]).decode(),
        }
        return json.dumps(letter).encode(), f"{self.partition}:{self.offset}".encode()


class _Taken(NamedTuple):
    source: int
    before: Source
    position: int
    batches: int
    """How many the haul has with these."""


class Haul:
    """All input partitions are decoded at once: on a trickle, the cost of a call is all."""

    def __init__(self, keys: Keys) -> None:
        self.sizes: dict[int, int] = {}
        """The bytes taken from each input partition."""
        self._keys, self._room = keys, _MOST_BYTES
        self._taken: list[_Taken] = []
        self._batches: list[tuple[int, Batch]] = []
        self._bodies: list[Body] = []
        self._letters: list[DeadLetter] = []

    def take(self, source: int, before: Source, batches: deque[Batch]) -> None:
        """Take as many of the batches as there is room for."""
        if (room := self._room) <= 0:
            return
        position = before.position
        while batches and self._room > 0:
            batch = batches.popleft()
            position = position_of(batch.stop)
            try:
                self._bodies.append(batch.body())
            except UndecodableError as error:
                self._pass_over(source, batch, str(error))
            else:
                self._batches.append((source, batch))
                self._room -= len(self._bodies[-1].data)
        self.sizes[source] = room - self._room
        self._taken.append(_Taken(source, before, position, len(self._batches)))

    def decode(self) -> tuple[Parcel, list[DeadLetter]]:
        records = columns_of(self._bodies)
        for at in np.flatnonzero(records.flawed).tolist():
            self._pass_over(*self._batches[at], "its records are not what its header says")
        decoded = decode_column(records.values, records.stamps, self._keys, records.own)
        counts = np.bincount(decoded.record, minlength=len(records.offsets))
        places = np.arange(len(decoded.record)) - (np.cumsum(counts) - counts)[decoded.record]
        positions = position_of(1) * records.offsets[decoded.record] + places

        ends = np.append(0, records.ends)[[taken.batches for taken in self._taken]]
        times = np.split(decoded.events.time, np.searchsorted(decoded.record, ends[:-1]))
        stretches = list(map(_stretch, self._taken, times))
        for at, reason in decoded.rejects:
            source = self._taken[int(np.searchsorted(ends, at, "right"))].source
            value = records.values.values[slice(*records.values.offsets[at : at + 2])].tobytes()
            self._letters.append(DeadLetter(source, int(records.offsets[at]), value, reason))
        return Parcel(stretches, decoded.events, positions), self._letters

    def _pass_over(self, source: int, batch: Batch, why: str) -> None:
        reason = f"the batch of offsets {batch.start} to {batch.stop - 1} cannot be decoded: {why}"
        self._letters.append(DeadLetter(source, batch.start, batch.data, reason))


def _stretch(taken: _Taken, times: Ints) -> Stretch:
    before, known = taken.before, times[times != NO_TIME]
    # The clock is the last time and not the latest, so that a wild one is soon forgotten.
    clock = int(known[-1]) if len(known) else before.clock
    reached = Source(taken.position, clock, int(known.max(initial=before.peak)))
    return Stretch(taken.source, before.position, reached, len(times))

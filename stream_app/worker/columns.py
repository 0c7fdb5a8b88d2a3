"""The records of many batches as columns, with no Python object for any of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bools, Bytes, Ints, kernel
from stream_app.broker.sender import OWN_HEADER
from stream_app.worker.batches import Body

SMALLEST_RECORD = 7
_OWN_KEY = np.frombuffer(OWN_HEADER[0].encode(), np.uint8)
_COUNT, _FIRST, _START, _STAMP, _STAMPED_ALIKE = range(5)


class Columns(NamedTuple):
    offsets: Ints
    stamps: Ints
    values: Ragged
    own: Bools
    """Which have hopwatch's header."""
    ends: Ints
    """How many there are by the end of each batch."""
    flawed: Bools
    """The batches that are not what their headers say. None of their records is among these."""


def columns_of(bodies: Sequence[Body]) -> Columns:
    data = Ragged.from_bytes([body.data for body in bodies])
    facts = np.array([body[1:] for body in bodies], np.int64).reshape(-1, 5)
    offsets, stamps, starts, lengths, own, ends, flawed = _walk(
        data.offsets, data.values, facts, _OWN_KEY
    )
    return Columns(offsets, stamps, Ragged.gather(data.values, starts, lengths), own, ends, flawed)


def compile_intake() -> None:
    columns_of([])


@kernel
def _varint(data: Bytes, at: int, stop: int) -> tuple[int, int]:
    """The number, and where it ends: past `stop` if it does not."""
    word, shift = np.uint64(0), np.uint64(0)
    while 0 <= at < stop and shift < 64:
        byte = np.uint64(data[at])
        word |= (byte & np.uint64(127)) << shift
        at, shift = at + 1, shift + np.uint64(7)
        if byte < 128:
            return int(np.int64(word >> np.uint64(1)) ^ -np.int64(word & np.uint64(1))), at
    return 0, stop + 1


@kernel
def _field(data: Bytes, at: int, stop: int) -> tuple[int, int]:
    """Where the bytes after a length start and end. A length of -1 means none."""
    length, start = _varint(data, at, stop)
    return start, (start + max(length, 0) if -1 <= length <= stop - start else stop + 1)


@kernel
def _walk(
    bounds: Ints, data: Bytes, facts: Ints, own_key: Bytes
) -> tuple[Ints, Ints, Ints, Ints, Bools, Ints, Bools]:
    most = len(data) // SMALLEST_RECORD + 1
    offsets, stamps = np.empty(most, np.int64), np.empty(most, np.int64)
    starts, lengths = np.empty(most, np.int64), np.empty(most, np.int64)
    own = np.empty(most, np.bool_)
    ends, flawed = np.empty(len(facts), np.int64), np.zeros(len(facts), np.bool_)
    count = 0
    for batch in range(len(facts)):
        at, end, before, left = bounds[batch], bounds[batch + 1], count, facts[batch, _COUNT]
        while left > 0 and at < end:
            at, stop = _field(data, at, end)
            if stop > end:
                break
            stamp, at = _varint(data, at + 1, stop)  # past a byte of attributes
            delta, at = _varint(data, at, stop)
            _, at = _field(data, at, stop)  # the key
            starts[count], at = _field(data, at, stop)
            lengths[count], own[count] = at - starts[count], False
            headers, at = _varint(data, at, stop)
            while headers > 0 and at < stop:
                key, at = _field(data, at, stop)
                if at <= stop and at - key == len(own_key):
                    own[count] |= (data[key:at] == own_key).all()
                _, at = _field(data, at, stop)
                headers -= 1
            if at != stop or headers:
                break
            offsets[count] = facts[batch, _FIRST] + delta
            stamps[count] = facts[batch, _STAMP] + (0 if facts[batch, _STAMPED_ALIKE] else stamp)
            count += offsets[count] >= facts[batch, _START]
            left -= 1
        if left or at != end:
            count, flawed[batch] = before, True
        ends[batch] = count
    return (
        offsets[:count],
        stamps[:count],
        starts[:count],
        lengths[:count],
        own[:count],
        ends,
        flawed,
    )

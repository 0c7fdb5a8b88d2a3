"""Cut what a broker returns into its batches, so that a bad one costs nothing but itself."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from crc32c import crc32c

from stream_app.worker.internals import Fetched, decompressed, in_format_two, records_in

_FRAME = struct.Struct(">qi4xb")  # offset, the length of all that follows it, format
_HEADER = struct.Struct(">4xhiqqq6xi")
"""Attributes, last offset less the first, first and latest timestamp, producer, record count."""

_BEFORE_LENGTH, _BEFORE_CHECKED, _SHORTEST = 12, 21, 61
_CODEC, _BROKER_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_ABORT = b"\0\0"


class UndecodableError(Exception):
    pass


class Body(NamedTuple):
    """A batch's records, decompressed, and what its header says of them."""

    data: bytes
    records: int
    first: int
    start: int
    """The records before this offset have been read already."""
    stamp: int
    stamped_alike: bool


class Batch(NamedTuple):
    """It stands for the offsets from `start` up to `stop`."""

    start: int
    stop: int
    data: bytes = b""
    """Empty for a transaction's marker, and for what an aborted one wrote."""
    damaged: bool = False

    def records(self) -> list[Any]:
        """Each has an `offset`, `key` and `value`."""
        with self._decoding():
            records = records_in(self.data) if self.data else []
        return [record for record in records if record.offset >= self.start]

    def body(self) -> Body:
        with self._decoding():
            if not self.data:
                return Body(b"", 0, self.start, self.start, 0, False)
            first, _, version = _FRAME.unpack_from(self.data)
            data = self.data
            if version < 2:
                first, data = self.start, in_format_two(self.records(), self.start)
            flags, _, stamp, latest, _, count = _HEADER.unpack_from(data, _FRAME.size)
            records, alike = decompressed(flags & _CODEC, data[_SHORTEST:]), flags & _BROKER_TIME
            return Body(records, count, first, self.start, latest if alike else stamp, alike > 0)

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        if self.damaged:
            raise UndecodableError("its checksum is wrong")
        try:
            yield
        except Exception as error:  # each codec has errors of its own
            raise UndecodableError(str(error)[:200] or repr(error)) from None


def batches_of(fetched: Fetched, offset: int) -> Iterator[Batch]:
    """The whole batches from `offset` on, as a reader of committed records sees them."""
    aborts = sorted(fetched.aborted, key=lambda abort: -abort[1])
    aborting: set[int] = set()
    for data, first, version, limit in _frames(fetched):
        if version < 2 and len(data) > _BEFORE_CHECKED and not _is_sound(data):
            # Before Kafka 0.11, a batch had no such header and bore its last offset.
            batch = Batch(offset, first + 1, data)
        else:
            flags, span, _, _, producer, _ = _HEADER.unpack_from(data.ljust(_SHORTEST), _FRAME.size)
            batch = Batch(max(first, offset), first + span + 1, data)
            while aborts and aborts[-1][1] <= first:
                aborting.add(aborts.pop()[0])
            if not _is_sound(data):
                stop = max(min(batch.stop, limit), batch.start + 1)
                batch = batch._replace(stop=stop, damaged=True)
            elif flags & _CONTROL:
                if any(marker.key[2:] == _ABORT for marker in records_in(data)):
                    aborting.discard(producer)
                batch = batch._replace(data=b"")
            elif flags & _TRANSACTIONAL and producer in aborting:
                batch = batch._replace(data=b"")
        if batch.stop > offset:
            offset = batch.stop
            yield batch


def _is_sound(data: bytes) -> bool:
    stated = int.from_bytes(data[_FRAME.size : _BEFORE_CHECKED])
    return len(data) >= _SHORTEST and crc32c(memoryview(data)[_BEFORE_CHECKED:]) == stated


def _frames(fetched: Fetched) -> Iterator[tuple[bytes, int, int, int]]:
    """Each batch, its offset and format, and an offset that it cannot reach."""
    data, at = fetched.data, 0
    while at + _FRAME.size <= len(data):
        first, length, version = _FRAME.unpack_from(data, at)
        end = at + _BEFORE_LENGTH + length if length > 0 else len(data)
        if end > len(data):
            return  # a reply may end in the middle of one
        following = _FRAME.unpack_from(data, end)[0] if end + _FRAME.size <= len(data) else None
        yield data[at:end], first, version, following or fetched.end
        at = end

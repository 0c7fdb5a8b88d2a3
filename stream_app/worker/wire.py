"""The records of the two internal topics."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from sketches.graph.arrays import Ragged, offsets_of
from sketches.graph.compiled import Ints
from sketches.graph.hashing import keys_of
from sketches.graph.vertices import part_of
from stream_app.events import Events
from stream_app.graph.balls import Merges
from stream_app.graph.order import peaks_of
from stream_app.graph.progress import Source, Topic
from stream_app.stores.packing import columns_of, events_of, pack, ragged_of, unpack

_USUAL_LIMIT = 900_000
"""Records stay under Kafka's default limit wherever they can be split."""


class Stretch(NamedTuple):
    """Of one input partition, from `start` to `reached.position`; `size` events are in it."""

    source: int
    start: int
    reached: Source
    size: int


class Parcel(NamedTuple):
    """The events of some stretches of the input, one stretch after another.

    Intake may send them again, cut differently, so each event carries its position.
    """

    stretches: list[Stretch]
    events: Events
    positions: Ints
    topic: Topic | None = None
    """Of the stretches. Format 1 did not say."""
    sources: int = 0
    """How many partitions it had after they were read."""
    peaks: Sequence[int] = ()
    """The two latest times in the stretches, even of events that go to other partitions."""

    @property
    def bounds(self) -> Ints:
        """Stretch i has the events from `bounds[i]` to `bounds[i + 1]`."""
        return offsets_of(np.array([stretch.size for stretch in self.stretches]))

    def part(self, stretches: list[Stretch], rows: slice | Ints) -> "Parcel":
        return self._replace(
            stretches=stretches, events=self.events[rows], positions=self.positions[rows]
        )

    def halves(self) -> tuple["Parcel", "Parcel"]:
        middle = len(self.events) // 2
        at = int(np.searchsorted(self.bounds, middle, "right")) - 1
        whole, size = self.stretches[at], middle - int(self.bounds[at])
        cut = int(self.positions[middle])
        first = [*self.stretches[:at], whole._replace(reached=Source(cut), size=size)]
        second = [whole._replace(start=cut, size=whole.size - size), *self.stretches[at + 1 :]]
        return (
            self.part(first, slice(middle))._replace(peaks=()),
            self.part(second, slice(middle, None)),
        )


class Pushed(NamedTuple):
    generation: int
    merges: Merges


class Erasure(NamedTuple):
    """Erase these ids, once so many records of the by-vertex topic have been taken."""

    ids: Sequence[str]
    after: int


def route(parcel: Parcel, parts: int) -> Iterator[tuple[int, bytes]]:
    """The records for each partition: every stretch, and the events that have an end in it."""
    events, bounds = parcel.events, parcel.bounds
    parcel = parcel._replace(peaks=peaks_of(events))
    senders, recipients = (
        part_of(keys_of(Ragged.from_text(ids)), parts) for ids in (events.sender, events.recipient)
    )
    for part in range(parts):
        rows = np.flatnonzero((senders == part) | (recipients == part))
        sizes = np.diff(np.searchsorted(rows, bounds)).tolist()
        stretches = [s._replace(size=n) for s, n in zip(parcel.stretches, sizes, strict=True)]
        for record in encode_parcel(parcel.part(stretches, rows)):
            yield part, record


def encode_parcel(parcel: Parcel) -> Iterator[bytes]:
    """As few records as will fit, which must be sent in this order."""
    stretches, events, *rest = parcel
    record = pack((stretches, columns_of(events), *rest))
    if len(record) <= _USUAL_LIMIT or len(parcel.events) < 2:
        yield record
    else:
        for half in parcel.halves():
            yield from encode_parcel(half)


def decode_parcel(record: bytes) -> Parcel:
    stretches, columns, positions, *rest = unpack(record)
    topic, *rest = rest or [None]
    stretches = msgspec.convert(stretches, list[Stretch])
    return Parcel(stretches, events_of(columns), positions, topic and Topic(*topic), *rest)


def encode_merges(generation: int, merges: Merges) -> Iterator[bytes]:
    size = len(merges.balls.values) + 4 * len(merges.balls.offsets) + 12 * len(merges.targets)
    lone_ball = len(merges.balls.offsets) == 2 and 12 * len(merges.targets) < _USUAL_LIMIT
    if size <= _USUAL_LIMIT or lone_ball:
        lengths = merges.balls.lengths.astype(np.int32)
        yield pack((generation, lengths, merges.balls.values, merges.sources, merges.targets))
    else:
        for piece in merges.pieces(size // _USUAL_LIMIT + 1):
            yield from encode_merges(generation, piece)


def decode_merges(record: bytes) -> Pushed | Erasure:
    if len(fields := unpack(record)) == 2:
        return Erasure(*fields)
    generation, lengths, values, sources, targets = fields
    return Pushed(generation, Merges(ragged_of(lengths, values), sources, targets))


def encode_erasure(ids: Sequence[str], after: int) -> bytes:
    return pack(Erasure(ids, after))


def encode_rebuild(generation: int) -> bytes:
    """No merges, of a generation that a partition reaches by rebuilding itself."""
    return next(encode_merges(generation, Merges.none()))

"""The records of the two internal topics."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sketches.arrays import Ragged
from sketches.compiled import Ints
from sketches.hashing import keys_of
from sketches.vertices import part_of
from stream_app.events import Events
from stream_app.packing import columns_of, events_of, pack, ragged_of, unpack
from stream_app.stages.balls import Merges
from stream_app.state.progress import Source

_USUAL_LIMIT = 900_000
"""Records stay under Kafka's default limit wherever they can be split."""


class Parcel(NamedTuple):
    """One partition's share of a stretch of one input partition; it may have no events.

    The stretch runs from `start` to `reached.position`. Intake may send it again, cut
    differently, so each event carries its position.
    """

    source: int
    start: int
    reached: Source
    events: Events
    positions: Ints

    def halves(self) -> tuple["Parcel", "Parcel"]:
        middle = len(self.events) // 2
        cut = int(self.positions[middle])
        return (
            Parcel(
                self.source, self.start, Source(cut), self.events[:middle], self.positions[:middle]
            ),
            Parcel(self.source, cut, self.reached, self.events[middle:], self.positions[middle:]),
        )


def route(parcel: Parcel, parts: int) -> Mapping[int, Parcel]:
    """Every partition gets a parcel, with the events that have an end in it."""
    events = parcel.events
    senders, recipients = (
        part_of(keys_of(Ragged.from_text(ids)), parts) for ids in (events.sender, events.recipient)
    )
    shares = (np.flatnonzero((senders == part) | (recipients == part)) for part in range(parts))
    return {
        part: parcel._replace(events=events[rows], positions=parcel.positions[rows])
        for part, rows in enumerate(shares)
    }


def encode_parcels(parcels: list[Parcel]) -> Iterator[bytes]:
    """As few records as will fit, which must be sent in this order."""
    record = pack(
        [(p.source, p.start, p.reached, columns_of(p.events), p.positions) for p in parcels]
    )
    if len(record) <= _USUAL_LIMIT:
        yield record
    else:
        for part in parcels if len(parcels) > 1 else parcels[0].halves():
            yield from encode_parcels([part])


def decode_parcels(record: bytes) -> list[Parcel]:
    return [
        Parcel(source, start, Source(**reached), events_of(columns), positions)
        for source, start, reached, columns, positions in unpack(record)
    ]


def encode_merges(generation: int, merges: Merges) -> Iterator[bytes]:
    size = len(merges.balls.values) + 4 * len(merges.balls.offsets) + 12 * len(merges.targets)
    lone_ball = len(merges.balls.offsets) == 2 and 12 * len(merges.targets) < _USUAL_LIMIT
    if size <= _USUAL_LIMIT or lone_ball:
        lengths = merges.balls.lengths.astype(np.int32)
        yield pack((generation, lengths, merges.balls.values, merges.sources, merges.targets))
    else:
        for piece in merges.pieces(size // _USUAL_LIMIT + 1):
            yield from encode_merges(generation, piece)


def decode_merges(record: bytes) -> tuple[int, Merges]:
    generation, lengths, values, sources, targets = unpack(record)
    return generation, Merges(ragged_of(lengths, values), sources, targets)


def encode_rebuild(generation: int) -> bytes:
    """No merges, of a generation that a partition reaches by rebuilding itself."""
    nothing = Merges(Ragged.from_bytes([]), np.zeros(0, np.int32), np.zeros(0, np.uint64))
    return next(encode_merges(generation, nothing))

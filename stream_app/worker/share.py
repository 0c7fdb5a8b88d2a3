"""A partition as a worker holds it: the stages, and the offsets that they reflect."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import msgspec
import numpy as np

from stream_app.clock import NO_TIME
from stream_app.core.partition import Partition
from stream_app.errors import HopwatchError
from stream_app.events import Events
from stream_app.graph.progress import (
    Cursor,
    Judging,
    Source,
    Topic,
    TopicsRead,
    offset_of,
    position_of,
)
from stream_app.settings import Settings
from stream_app.stores.tables import Changes, Saved
from stream_app.worker.wire import (
    Erasure,
    Parcel,
    Pushed,
    Stretch,
    decode_merges,
    decode_parcel,
    encode_merges,
)


class Moment(NamedTuple):
    """The latest event time that had arrived at some moment, and the records taken by then."""

    ceiling: int
    by_vertex: int


class Share:
    """Merges the input's partitions by event time. It does no I/O once it is loaded.

    The watermark is the earliest of their clocks. So that a quiet one does not hold it back,
    `pass_quiet` moves on those that have been read to their end.
    """

    def __init__(self, settings: Settings, saved: Saved) -> None:
        self.partition = Partition(settings, saved.part, saved)
        cursor = saved.get("meta", b"cursor")
        self.cursor = msgspec.json.decode(cursor or b"{}", type=Cursor)
        self.cursor.judging = Judging.of(settings)
        self.moment = Moment(self._ceiling(), self.cursor.by_vertex)
        # The last owner's count of unfinished work must be replaced, even if none is left.
        self.dirty = self.partition.counts.unfinished > 0 or self.partition.outdated
        self._cursor_lock = threading.Lock()
        self._floors: dict[int, int] = {}
        self._sources = 0
        self._early: Pushed | Erasure | None = None

    def turn_to(self, topics: TopicsRead) -> Topic | None:
        """Call it first. Returns the input that has been read so far, if that is another."""
        self.dirty |= self.cursor.topics != topics and self.cursor.by_vertex > 0
        left = self.cursor.turn_to(topics)
        self.moment = Moment(self._ceiling(), self.cursor.by_vertex)
        return left

    def take_events(self, records: Iterable[bytes], sources: int) -> None:
        """Take the next records of the by-vertex topic, from an input of so many partitions."""
        for record in records:
            parcel = decode_parcel(record)
            self._sources = max(self._sources, parcel.sources)
            self.partition.hold(self._unseen(parcel))
            for time in (*parcel.peaks, *(stretch.reached.peak for stretch in parcel.stretches)):
                self.partition.order.hear_of(time)
            self.cursor.by_vertex += 1
        self.moment = Moment(self._ceiling(), self.cursor.by_vertex)
        self.dirty = True
        self.partition.advance(self._watermark(sources))

    def take_merges(self, records: Iterable[bytes]) -> None:
        """Take the next records of the merges topic, up to one that is early.

        After Redis has lost data, both topics are read again, each at its own pace.
        """
        for record in map(decode_merges, records):
            self._early = None if self._is_due(record) else record
            if self._early:
                return
            if isinstance(record, Erasure):
                self.partition.erase(record.ids)
            else:
                self.partition.receive(*record)
            self.cursor.merges += 1
            self.dirty = True

    def wants_merges(self) -> bool:
        """False while the next record is known to be early. Any thread may ask."""
        early = self._early
        return early is None or self._is_due(early)

    def forwarded(self, stretch: Stretch, dead_letters: int) -> None:
        """Note that Kafka has all that intake made of a stretch of the input. Any thread may."""
        with self._cursor_lock:
            self.cursor.intake[stretch.source] = stretch.reached
            self.cursor.dead_letters += dead_letters
        self.dirty = True

    def waiting(self) -> bool:
        """Whether `pass_quiet` could change anything."""
        counts = self.partition.counts
        return counts.front <= counts.peaks[1] != NO_TIME or self.partition.order.holding

    def pass_quiet(self, earlier: Moment, ends: Mapping[int, int]) -> None:
        """`ends` are the input's end offsets, looked up a grace period after `earlier`.

        Input is in time order, so whatever is written after `ends` is no older than what had
        arrived by `earlier`. If nothing at all has come since, nothing is held any longer.
        """
        quiet = [
            source
            for source, end in ends.items()
            if self.cursor.received.get(source, Source()).position >= position_of(end)
        ]
        self._floors.update(dict.fromkeys(quiet, earlier.ceiling))
        silent = len(quiet) == len(ends) >= self._sources and earlier == self.moment
        before = self.partition.counts.front
        watermark = self.partition.counts.peaks[1] + 1 if silent else self._watermark(len(ends))
        if self.partition.advance(watermark) or watermark != before:
            self.dirty = True

    def flush(self) -> None:
        for _ in self.partition.balls.flush():
            self.dirty = True

    def outgoing(self) -> Iterator[tuple[int, bytes]]:
        """The records for the merges topic. They must be sent before `changes` is written."""
        for part, merges in self.partition.balls.outgoing().items():
            for record in encode_merges(self.partition.counts.generation, merges):
                yield part, record

    def changes(self) -> Changes:
        self.dirty = False
        changes = self.partition.changes()
        with self._cursor_lock:
            changes.put("meta", [b"cursor"], [msgspec.json.encode(self.cursor)])
        return changes

    def _is_due(self, record: Pushed | Erasure) -> bool:
        if isinstance(record, Erasure):
            return self.cursor.by_vertex >= record.after
        return self.partition.may_enter(record.generation)

    def _unseen(self, parcel: Parcel) -> Events:
        """Note how far the parcel reaches, and return its events that have not come before."""
        received = self.cursor.received_from(parcel.topic)
        firsts = [self._receive(stretch, received) for stretch in parcel.stretches]
        if all(first == one.start for first, one in zip(firsts, parcel.stretches, strict=True)):
            return parcel.events
        sizes = [stretch.size for stretch in parcel.stretches]
        return parcel.events[np.flatnonzero(parcel.positions >= np.repeat(firsts, sizes))]

    def _receive(self, stretch: Stretch, received: dict[int, Source]) -> int:
        """Returns the position up to which that input partition had come before."""
        source, start, reached, _ = stretch
        had = received.get(source, Source(start))
        if start > had.position:
            raise HopwatchError(
                f"offsets {offset_of(had.position)} to {offset_of(start)} of input "
                f"partition {source} were never applied, and Kafka no longer has them"
            )
        if reached.position > had.position or source not in received:
            received[source] = reached
            self._floors.pop(source, None)
            if received is not self.cursor.received:  # or a former input's events would pile up
                self._floors[source] = reached.clock
        return had.position

    def _ceiling(self) -> int:
        return max((source.clock for source in self.cursor.received.values()), default=NO_TIME)

    def _watermark(self, sources: int) -> int:
        received, never = self.cursor.received, Source()
        return min(
            max(received.get(source, never).clock, self._floors.get(source, NO_TIME))
            for source in range(max(sources, self._sources))
        )

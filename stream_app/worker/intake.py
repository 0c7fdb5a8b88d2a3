"""Read the input in bulk, and send each event to the partitions of both its ends.

Faust spends about 150 microseconds on a record, so its agents are given packed ones.
"""

import asyncio
import time
from collections import Counter, deque
from dataclasses import dataclass, field

from stream_app.clock import NO_TIME
from stream_app.graph.progress import Source, offset_of, position_of
from stream_app.reading.record_keys import Keys
from stream_app.worker.batches import Batch
from stream_app.worker.engine import Engine, Owned
from stream_app.worker.haul import Haul
from stream_app.worker.outbox import Record
from stream_app.worker.reader import OffsetGoneError, Reader
from stream_app.worker.wire import route

_ROUND, _LONGEST_ROUND = 0.03, 0.1
"""The time between two reads, so that a trickle is packed too."""

_LOAD = 0.5
"""The share of the stages' time to aim for. A small batch costs them nearly as much as a large
one, so rounds that come faster only make alerts queue.
"""

_MOST_AHEAD = 48 << 20
"""The bytes of records that all input partitions together may send ahead of the watermark."""

_EVENT_BYTES = 64


@dataclass(eq=False)
class _Reading:
    """An input partition."""

    owner: Owned
    reached: Source
    unread: deque[Batch] = field(default_factory=deque)
    ahead: deque[tuple[int, int]] = field(default_factory=deque)
    """The clock and the bytes of each stretch that has not been applied."""

    def has_room(self, watermark: int, most: int) -> bool:
        """With a single stretch each, the input partitions would advance one at a time."""
        while self.ahead and min(self.ahead[0][0], self.reached.clock) <= watermark:
            self.ahead.popleft()
        return len(self.ahead) < 2 or sum(size for _, size in self.ahead) < most


class Intake:
    """Input partition i is read by the owner of partition `i % partitions`."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._topic = engine, engine.topics.edges
        settings = engine.settings
        self._keys = Keys(settings.sender_key, settings.recipient_key, settings.time_key)
        self.reader = Reader(engine, self._topic)
        self._reading: dict[int, _Reading] = {}

    async def run(self) -> None:
        engine, seconds = self._engine, _ROUND
        while True:
            began, busy = time.monotonic(), engine.batch_seconds
            await self._follow_ownership()
            if wanted := self._throttle():
                await self._fetch(wanted)
                await self._forward(wanted)
            await asyncio.sleep(max(began + seconds - time.monotonic(), 0))
            wished = (engine.batch_seconds - busy) / _LOAD
            seconds = min(max((3 * seconds + wished) / 4, _ROUND), _LONGEST_ROUND)

    async def _follow_ownership(self) -> None:
        engine = self._engine
        owners = {
            source: owner
            for source in range(engine.sources)
            if (owner := engine.owned.get(source % engine.settings.partitions))
        }
        self._reading = {s: one for s, one in self._reading.items() if one.owner is owners.get(s)}
        if new := owners.keys() - self._reading.keys():
            spans = await self.reader.spans()
            for source in new:
                reached = owners[source].share.cursor.intake.get(source)
                offset = offset_of(reached.position) if reached else spans[source].start
                if offset and not spans[source].stop:  # the local broker would wait for ever
                    raise OffsetGoneError(self._topic, source, offset)
                told = reached or Source(position_of(offset))
                self._reading[source] = _Reading(owners[source], told)

    def _throttle(self) -> dict[int, _Reading]:
        """Events wait in memory for the slowest input partition, so that one is read first, and
        none may run far ahead.
        """
        fronts = (partition.counts.front for partition in self._engine.partitions().values())
        watermark, most = min(fronts, default=NO_TIME), _MOST_AHEAD // self._engine.sources
        in_turn = sorted(self._reading.items(), key=lambda item: item[1].reached.clock)
        return {source: one for source, one in in_turn if one.has_room(watermark, most)}

    async def _fetch(self, wanted: dict[int, _Reading]) -> None:
        if next(iter(wanted.values())).unread:  # a fetch for the others might wait in vain
            return
        offsets = {
            s: offset_of(one.reached.position) for s, one in wanted.items() if not one.unread
        }
        each = _MOST_AHEAD // self._engine.sources // 4
        for source, batches in (await self.reader.fetch(offsets, each)).items():
            wanted[source].unread += batches

    async def _forward(self, wanted: dict[int, _Reading]) -> None:
        engine, haul = self._engine, Haul(self._keys)
        for source, reading in wanted.items():
            told = source in reading.owner.share.cursor.intake
            # Where old records have expired, the partitions must hear where the rest begins.
            if reading.unread or (reading.reached.position and not told):
                haul.take(source, reading.reached, reading.unread)
        if not haul.sizes:
            return
        # Asked after the fetch: then the records are this topic's, and no partition that the
        # answer lacks can hold older ones.
        sources = await self.reader.count()
        with engine.meters.stage_seconds.labels("intake").time():
            parcel, letters = haul.decode()
            parcel = parcel._replace(topic=engine.read.input, sources=sources)
            outgoing = [
                Record(engine.topics.by_vertex, *record)
                for record in route(parcel, engine.settings.partitions)
            ]
        outgoing += [Record(engine.topics.dead_letters, 0, *one.encode()) for one in letters]
        await engine.outbox.send(outgoing)

        dead_letters = Counter(letter.partition for letter in letters)
        for stretch in parcel.stretches:
            reading = wanted[stretch.source]
            reading.reached = stretch.reached
            # One short record can name many recipients.
            size = max(haul.sizes[stretch.source], _EVENT_BYTES * stretch.size)
            reading.ahead.append((stretch.reached.clock, size))
            reading.owner.share.forwarded(stretch, dead_letters[stretch.source])

"""Read the input in bulk, and send each event to the partitions of both its ends.

Faust spends about 150 microseconds on a record, so its agents are given packed ones.
"""

import asyncio
import base64
import json
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from aiokafka import ConsumerRecord, TopicPartition

from sketches.graph.compiled import Ints
from stream_app.clock import NO_TIME
from stream_app.graph.progress import Source, offset_of, position_of
from stream_app.reading.records import decode_records
from stream_app.worker.engine import Engine, Owned
from stream_app.worker.fetching import Starvation, offset_gone, open_consumer, refusing_gaps
from stream_app.worker.outbox import Record
from stream_app.worker.wire import Parcel, Stretch, route

_ROUND = 0.04
"""The shortest time between two reads, so that a trickle is packed too."""

_MOST_AHEAD = 500_000
"""The events that an input partition may send ahead of the slowest watermark."""

_KEPT_BYTES = 700_000
"""How much of a bad record its dead letter holds, so that any broker takes it."""


@dataclass(eq=False)
class _Reading:
    """An input partition. `ahead` has the clock and size of each batch not yet applied."""

    owner: Owned
    reached: Source
    ahead: deque[tuple[int, int]] = field(default_factory=deque)

    def too_far_ahead(self, watermark: int) -> bool:
        while self.ahead and min(self.ahead[0][0], self.reached.clock) <= watermark:
            self.ahead.popleft()
        return sum(count for _, count in self.ahead) > _MOST_AHEAD


class Intake:
    """Input partition i is read by the owner of partition `i % partitions`."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._topic = engine, engine.topics.edges
        self.consumer = open_consumer(
            engine.settings,
            isolation_level="read_committed",
            metadata_max_age_ms=10_000,
            request_timeout_ms=10_000,
        )
        self._reading: dict[TopicPartition, _Reading] = {}
        self._starvation = Starvation()

    async def ends(self) -> dict[int, int]:
        """The end offset of each partition of the input."""
        sources = [TopicPartition(self._topic, source) for source in range(self._engine.sources)]
        ends = await self._engine.outages.kafka(
            "looking up offsets", lambda: self.consumer.end_offsets(sources)
        )
        return {source.partition: end for source, end in ends.items()}

    async def run(self) -> None:
        while True:
            began = time.monotonic()
            await self._follow_ownership()
            if wanted := self._throttle():
                await self._forward(await self._fetch(wanted))
            await asyncio.sleep(max(began + _ROUND - time.monotonic(), 0))

    async def _fetch(
        self, wanted: list[TopicPartition]
    ) -> dict[TopicPartition, list[ConsumerRecord]]:
        with refusing_gaps():
            ready = await self.consumer.getmany(*wanted, timeout_ms=100)
            # Those were fetched ahead, a round ago. What came since must not wait for another.
            fresh = await self.consumer.getmany(*wanted, timeout_ms=10) if ready else {}
        self._starvation.note(self.consumer, wanted, bool(ready))
        return {source: ready.get(source, []) + fresh.get(source, []) for source in wanted}

    async def _follow_ownership(self) -> None:
        engine = self._engine
        engine.sources = max(
            engine.sources, len(self.consumer.partitions_for_topic(self._topic) or ())
        )
        owners = {
            TopicPartition(self._topic, source): owner
            for source in range(engine.sources)
            if (owner := engine.owned.get(source % engine.settings.partitions))
        }
        if owners == {source: reading.owner for source, reading in self._reading.items()}:
            return
        self._reading = {}
        if not owners:
            self.consumer.unsubscribe()
            return
        earliest = await engine.outages.kafka(
            "looking up offsets", lambda: self.consumer.beginning_offsets(list(owners))
        )
        ends = await self.ends()
        self.consumer.assign(list(owners))
        for source, owner in owners.items():
            reached = owner.share.cursor.intake.get(source.partition)
            offset = offset_of(reached.position) if reached else earliest[source]
            if offset and not ends[source.partition]:  # the local broker would wait for ever
                raise offset_gone(self._topic, source.partition, offset)
            self.consumer.seek(source, offset)
            self._reading[source] = _Reading(owner, reached or Source(position_of(offset)))

    def _throttle(self) -> list[TopicPartition]:
        """Events wait in memory for the slowest input partition, so none may run far ahead."""
        watermark = self._engine.graph.watermark
        held = {s for s, reading in self._reading.items() if reading.too_far_ahead(watermark)}
        if self._reading and held != (paused := self.consumer.paused()):
            self.consumer.pause(*held)
            self.consumer.resume(*(paused - held))
        return [source for source in self._reading if source not in held]

    async def _forward(self, fetched: dict[TopicPartition, list[ConsumerRecord]]) -> None:
        engine, ends = self._engine, {}
        for source in fetched:
            # The position also passes the markers of transactions, which are no records.
            end = position_of(await self.consumer.position(source))
            told = self._reading[source].owner.share.cursor.intake.get(source.partition)
            if end > (told.position if told else 0):
                ends[source] = end
        if not ends:
            return
        with engine.meters.stage_seconds.labels("intake").time():
            parcel, rejects = self._decode([fetched[source] for source in ends], ends)
            outgoing = [
                Record(engine.topics.by_vertex, *record)
                for record in route(parcel, engine.settings.partitions)
            ]
        await engine.outbox.send(outgoing + [self._dead_letter(*reject) for reject in rejects])

        dead_letters = Counter(record.partition for record, _ in rejects)
        for source, stretch in zip(ends, parcel.stretches, strict=True):
            reading = self._reading[source]
            reading.reached = stretch.reached
            reading.ahead.append((stretch.reached.clock, stretch.size))
            reading.owner.share.forwarded(stretch, dead_letters[stretch.source])

    def _decode(
        self, batches: list[list[ConsumerRecord]], ends: dict[TopicPartition, int]
    ) -> tuple[Parcel, list[tuple[ConsumerRecord, str]]]:
        """All input partitions at once: on a trickle, the cost of a call is all the cost."""
        records = list(chain.from_iterable(batches))
        decoded = decode_records([r.value for r in records], [r.timestamp for r in records])
        offsets = np.array([record.offset for record in records], np.int64)
        places = np.arange(len(decoded.record)) - np.searchsorted(decoded.record, decoded.record)
        positions = position_of(1) * offsets[decoded.record] + places

        cuts = np.searchsorted(decoded.record, np.cumsum(list(map(len, batches)))[:-1])
        stretches = [
            self._stretch(source, end, times)
            for (source, end), times in zip(
                ends.items(), np.split(decoded.events.time, cuts), strict=True
            )
        ]
        rejects = [(records[i], reason) for i, reason in decoded.rejects]
        return Parcel(stretches, decoded.events, positions), rejects

    def _stretch(self, source: TopicPartition, end: int, times: Ints) -> Stretch:
        before, known = self._reading[source].reached, times[times != NO_TIME]
        # The clock is the last time and not the latest, so that a wild one is soon forgotten.
        clock = int(known[-1]) if len(known) else before.clock
        reached = Source(end, clock, int(known.max(initial=before.peak)))
        return Stretch(source.partition, before.position, reached, len(times))

    def _dead_letter(self, record: ConsumerRecord, reason: str) -> Record:
        value = record.value or b""
        letter: dict[str, Any] = {
            "reason": reason,
            "partition": record.partition,
            "offset": record.offset,
            "size": len(value),
            "text": value[:4000].decode(errors="replace"),
            "base64": base64.b64encode(value[:_KEPT_BYTES]).decode(),
        }
        key = f"{record.partition}:{record.offset}".encode()
        return Record(self._engine.topics.dead_letters, 0, json.dumps(letter).encode(), key)

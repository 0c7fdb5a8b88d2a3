"""Send records until Kafka has them."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Iterable
from typing import NamedTuple

from aiokafka import AIOKafkaProducer

from stream_app.broker.kafka import LARGEST_RECORD, connection
from stream_app.settings import Settings
from stream_app.worker.outages import Outages


class Record(NamedTuple):
    topic: str
    partition: int
    value: bytes
    key: bytes | None = None


class Outbox:
    """The stages `post` from their thread; a checkpoint is written only after a `flush`."""

    def __init__(self, settings: Settings, outages: Outages) -> None:
        self.producer = AIOKafkaProducer(
            **connection(settings),
            acks="all",
            max_request_size=LARGEST_RECORD,
            request_timeout_ms=10_000,
        )
        self._outages = outages
        self._posted: deque[Record] = deque()
        self._flushing = asyncio.Lock()

    def post(self, records: Iterable[Record]) -> None:
        self._posted.extend(records)

    async def flush(self) -> None:
        async with self._flushing:
            await self.send([self._posted.popleft() for _ in range(len(self._posted))])

    async def send(self, records: Iterable[Record]) -> None:
        """Each partition gets its records in order; after a failure, some of them twice."""
        queues = defaultdict(list)
        for record in records:
            queues[record.topic, record.partition].append(record)
        await asyncio.gather(*map(self._send_in_order, queues.values()))

    async def _send_in_order(self, records: list[Record]) -> None:
        # Keyed records stand alone, so they can be in flight together. The others are steps
        # of a sequence, and one must not overtake another that has to be sent again.
        for group in [records] if records[0].key else [[record] for record in records]:

            async def send(group: list[Record] = group) -> None:
                replies = [
                    await self.producer.send(topic, value, key, partition)
                    for topic, partition, value, key in group
                ]
                await asyncio.gather(*replies)

            await self._outages.kafka(f"sending to {records[0].topic}", send)

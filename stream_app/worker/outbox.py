"""Send records until Kafka has them."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Iterable
from typing import NamedTuple

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from stream_app.broker.kafka import LARGEST_RECORD, Topics, connection
from stream_app.broker.refusals import is_too_large
from stream_app.settings import Settings
from stream_app.worker.outages import Outages
from stream_app.worker.smaller import smaller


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
        self._outages, self._topics = outages, Topics(settings)
        self._limits: dict[str, int] = {}
        """For each topic that has refused a record for its size, a size to stay under."""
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
            await self._send_together(group)

    async def _send_together(self, records: list[Record]) -> None:
        """A topic's limit is learnt by trying: to read it would take another permission."""
        topic, size = records[0].topic, max(len(record.value) for record in records)

        async def send(may_split: bool = False) -> bool:
            try:
                replies = [await self.producer.send(topic, v, k, p) for _, p, v, k in records]
                await asyncio.gather(*replies)
            except KafkaError as error:
                if not (may_split and is_too_large(error)):
                    raise
                if len(records) == 1:
                    self._limits[topic] = size * 3 // 4
                return False
            return True

        activity = f"sending to {topic}"
        if size <= self._limits.get(topic, size) and await self._outages.kafka(
            activity, lambda: send(may_split=True)
        ):
            return
        if len(records) > 1:
            pieces = records
        else:
            values = smaller(self._topics, topic, records[0].value)
            pieces = [records[0]._replace(value=value) for value in values]
        for piece in pieces:
            await self._send_together([piece])
        if not pieces:
            await self._outages.kafka(activity, send)

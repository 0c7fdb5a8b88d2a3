"""All that reaches into private or undocumented parts of Faust and aiokafka.

tests/worker/test_internals.py names each, and fails when a new version has moved one.
"""

import asyncio
import struct
import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol
from uuid import UUID

import faust
from aiokafka import AIOKafkaClient, AIOKafkaConsumer, codec
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import KafkaError, NoOffsetForPartitionError
from aiokafka.protocol import api, types
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest_v4
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from stream_app.broker.kafka import Layout, Topics, connection
from stream_app.settings import Settings

EARLIEST, LATEST = -2, -1
LONGEST_WAIT_MS = 3200
"""The local broker scans a partition from its start within a fetch's waiting time, and returns
nothing once that takes too long. A reader that is starved so waits longer, up to this.
"""

_CONSUMER, _READ_COMMITTED = -1, 1
_CODECS = (bytes, codec.gzip_decode, codec.snappy_decode, codec.lz4_decode, codec.zstd_decode)


class Fetched(NamedTuple):
    """A broker's answer for one partition."""

    error: int
    end: int
    """Where its committed records end."""
    aborted: Sequence[tuple[int, int]]
    """The producer and the first offset of each aborted transaction in `data`."""
    data: bytes


class Brokers:
    """Single requests to the leader of some partitions, for committed records."""

    def __init__(self, settings: Settings) -> None:
        self._client = AIOKafkaClient(**connection(settings), request_timeout_ms=10_000)
        self._watched, self._started = Topics(settings).by_vertex, False
        self._informant: int | None = None

    async def describe(self, names: Sequence[str]) -> list[tuple[str, int, Layout]]:
        """Each topic's name, error code and layout, from the broker that answered last."""
        await self._start()
        if self._informant is None:
            self._informant = self._client.get_random_node()
        try:
            reply = await self._client.send(self._informant, _Metadata(names))
        except KafkaError:
            self._informant = None
            raise
        return [
            (
                one["topic"],
                one["error_code"],
                Layout(_topic_id(one), {p["partition"]: p["leader"] for p in one["partitions"]}),
            )
            for one in reply.to_object()["topics"]
        ]

    async def fetch(
        self, leader: int, topic: str, wanted: list[tuple[int, int, int]], size: int, wait_ms: int
    ) -> dict[int, Fetched]:
        """`wanted` has each partition, its offset, and the most bytes of it."""
        request = FetchRequest(wait_ms, 1, size, _READ_COMMITTED, [(topic, wanted)])
        return {
            one["partition"]: Fetched(
                one["error_code"],
                one["last_stable_offset"],
                one["aborted_transactions"] or (),
                one["message_set"] or b"",
            )
            for one in await self._ask(leader, request)
        }

    async def offsets(
        self, leader: int, topic: str, partitions: list[int], which: int
    ) -> dict[int, tuple[int, int]]:
        """Each partition's error code, and its `EARLIEST` or `LATEST` offset."""
        wanted = [(topic, [(partition, which) for partition in partitions])]
        found = await self._ask(leader, OffsetRequest(_CONSUMER, _READ_COMMITTED, wanted))
        return {one["partition"]: (one["error_code"], one["offset"]) for one in found}

    async def close(self) -> None:
        await self._client.close()

    async def _start(self) -> None:
        if not self._started:
            await self._client.bootstrap()
            # With no topic to watch it would ask for all, only to learn the brokers' addresses.
            self._client.set_topics([self._watched])
            self._started = True

    async def _ask(self, leader: int, request: Any) -> list[dict[str, Any]]:
        await self._start()
        reply = await self._client.send(leader, request)
        partitions = reply.SCHEMA.fields[-1].array_of.fields[-1].array_of
        return [
            dict(zip(partitions.names, row, strict=True))
            for _, rows in reply.topics
            for row in rows
        ]


def _compact(*fields: tuple[str, Any]) -> Any:
    return types.CompactArray(*fields, ("tags", types.TaggedFields))


_TEXT, _NUMBERS = types.CompactString("utf-8"), types.CompactArray(types.Int32)
_ID = ("id_high", types.Int64), ("id_low", types.Int64)


class _MetadataReply10(api.Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    SCHEMA = types.Schema(
        ("throttle_time_ms", types.Int32),
        (
            "brokers",
            _compact(("id", types.Int32), ("host", _TEXT), ("port", types.Int32), ("rack", _TEXT)),
        ),
        ("cluster_id", _TEXT),
        ("controller_id", types.Int32),
        (
            "topics",
            _compact(
                ("error_code", types.Int16),
                ("topic", _TEXT),
                *_ID,
                ("is_internal", types.Boolean),
                (
                    "partitions",
                    _compact(
                        ("error_code", types.Int16),
                        *((name, types.Int32) for name in ("partition", "leader", "epoch")),
                        *((name, _NUMBERS) for name in ("replicas", "in_sync", "offline")),
                    ),
                ),
                ("operations", types.Int32),
            ),
        ),
    )


class _Metadata10(api.RequestStruct):  # type: ignore[misc]
    """The first version that gives topic ids. aiokafka knows them up to 5."""

    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _MetadataReply10
    SCHEMA = types.Schema(
        ("topics", _compact(*_ID, ("name", _TEXT))),
        *((name, types.Boolean) for name in ("create", "cluster_operations", "topic_operations")),
        ("tags", types.TaggedFields),
    )


class _Metadata(api.Request[MetadataRequest_v4 | _Metadata10]):  # type: ignore[misc]
    """It creates no topic, even where brokers do so on demand."""

    API_KEY = 3

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def build(self, version: Any) -> Any:
        if version is MetadataRequest_v4:
            return version(self._names, False)
        return version([(0, 0, name, {}) for name in self._names], False, False, False, {})


def _topic_id(topic: dict[str, Any]) -> str:
    id = struct.pack(">qq", topic.get("id_high", 0), topic.get("id_low", 0))
    return str(UUID(bytes=id)) if any(id) else ""


def records_in(batch: bytes) -> list[Any]:
    decoded = MemoryRecords(batch).next_batch()
    if not hasattr(decoded, "base_offset") and not decoded.validate_crc():  # the formats before 2
        raise ValueError("its checksum is wrong")
    return list(decoded)


def decompressed(code: int, data: bytes) -> bytes:
    if code >= len(_CODECS):
        raise ValueError(f"its codec, number {code}, is unknown")
    return _CODECS[code](data)


def in_format_two(records: list[Any], first: int) -> bytes:
    """Records from before Kafka 0.11 as a batch of today, with offsets counted from `first`."""
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 2**31 - 1)
    for record in records:
        builder.append(record.offset - first, record.timestamp or -1, None, record.value, [])
    return bytes(builder.build())


class Feed(Protocol):
    """What decides which records Faust's consumer reads."""

    settings: Settings

    def wanted(self) -> set[TP]:
        """The partitions to read from now."""

    def take_rewinds(self) -> dict[TP, int]:
        """Those that must be read from another offset than the consumer's own."""

    def rewind_all(self) -> None: ...

    def fail(self, error: BaseException) -> None: ...

    def group_failed(self, error: BaseException) -> None:
        """If it returns, the group is joined again."""


class BareApp(faust.App):
    """Faust with no folders, and whose failures all reach `feed`."""

    def __init__(self, feed: Feed, **options: Any) -> None:
        super().__init__(group_of(feed.settings), **options)
        self.feed = feed
        self.transport.Consumer = _Consumer  # type: ignore[misc]

    async def check_group(self) -> None:
        """aiokafka stops joining after an error until someone asks for it, and Faust never does."""
        thread = self.consumer._thread  # type: ignore[attr-defined]
        if thread._consumer and (error := await thread.call_thread(thread.take_group_error)):
            self.feed.group_failed(error)

    async def leave_group(self) -> None:
        thread = self.consumer._thread  # type: ignore[attr-defined]
        await thread.call_thread(thread._consumer._coordinator.close)

    async def crash(self, reason: BaseException) -> None:
        self.feed.fail(reason)

    def _crash(self, reason: BaseException) -> None:
        """A child service that fails calls this, and not `crash`."""
        self.feed.fail(reason)

    def _create_directories(self) -> None:
        """Faust's folders are for its tables, which we do not use."""


def group_of(settings: Settings) -> str:
    return f"{settings.prefix}.workers"


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        settings = self.app.feed.settings  # type: ignore[attr-defined]
        self.fed_at = time.monotonic()
        return AIOKafkaConsumer(
            **connection(settings),
            group_id=group_of(settings),
            # Offsets come from Redis alone, and one that is gone is an error, never a jump.
            enable_auto_commit=False,
            auto_offset_reset="none",
            fetch_max_wait_ms=100,
            fetch_max_bytes=8 << 20,
            # Partition i of both topics must go to one worker; Faust's round robin parts them.
            partition_assignment_strategy=[RangePartitionAssignor],
            session_timeout_ms=round(1000 * settings.session_timeout),
            heartbeat_interval_ms=round(1000 * min(settings.session_timeout / 6, 1)),
            rebalance_timeout_ms=30_000,
            # A worker that waits for Redis stays in the group.
            max_poll_interval_ms=2**31 - 1,
            max_poll_records=2000,
        )

    async def _fetch_records(
        self, consumer: Any, active_partitions: set[TP], *args: Any, **kwargs: Any
    ) -> Any:
        records = await super()._fetch_records(consumer, active_partitions, *args, **kwargs)
        if records or not _is_behind(consumer, active_partitions):
            self.fed_at = time.monotonic()
        elif time.monotonic() > self.fed_at + 3:
            fetcher, self.fed_at = consumer._fetcher, time.monotonic()
            fetcher._fetch_max_wait_ms = min(2 * fetcher._fetch_max_wait_ms, LONGEST_WAIT_MS)
        return records

    async def take_group_error(self) -> BaseException | None:
        coordinator: Any = self._consumer._coordinator  # type: ignore[union-attr]
        try:
            if coordinator:
                coordinator.check_errors()
        except KafkaError as error:
            coordinator.request_rejoin()
            return error  # type: ignore[no-any-return]
        return None

    async def rewind(self, offsets: Mapping[TP, int]) -> None:
        consumer: Any = self._consumer
        # A rebalance may have begun, and it ends with another rewind.
        if not consumer._subscription.reassignment_in_progress:
            for partition in offsets.keys() & self.assignment():
                consumer.seek(partition, offsets[partition])


def _is_behind(consumer: Any, partitions: Collection[TP]) -> bool:
    assignment = consumer._subscription.subscription.assignment
    states = [assignment.state_value(partition) for partition in partitions if assignment]
    return any(
        state and state.has_valid_position and (state.highwater or 0) > state.position
        for state in states
    )


class _Consumer(driver.Consumer):
    """Faust drops buffered records in a rebalance, and acks those whose agent failed. So nothing
    is committed to Kafka, agents check each offset, and any doubt is settled by a rewind.
    """

    @property
    def feed(self) -> Feed:
        return self.app.feed  # type: ignore[attr-defined, no-any-return]

    def _new_consumer_thread(self) -> driver.AIOKafkaConsumerThread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def seek_to_committed(self) -> Mapping[TP, int]:
        self.feed.rewind_all()
        return {}

    async def _drain_messages(self, fetcher: Any) -> None:
        """Faust lets this end quietly on several errors, and the worker would idle for ever."""
        try:
            await super()._drain_messages(fetcher)
            reason: BaseException = RuntimeError("Faust stopped fetching")
        except (Exception, asyncio.CancelledError) as error:
            reason = error
        self.feed.fail(reason)

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:
        wanted = self.feed.wanted()
        if not wanted or not wanted <= self.assignment():
            await asyncio.sleep(0.01)
            return {}
        # Seeking here, between two fetches, cannot race with records on their way.
        if offsets := self.feed.take_rewinds():
            await self._thread.call_thread(self._thread.rewind, offsets)  # type: ignore[attr-defined]
            for partition in offsets:
                self._read_offset.pop(partition, None)
        try:
            return await super()._getmany(wanted, timeout=0.2)
        except NoOffsetForPartitionError:  # a rebalance overtook the fetch, and undid the seeks
            self.feed.rewind_all()
        except KafkaError as error:  # the group's errors end a fetch too
            self.feed.group_failed(error)
            self.feed.rewind_all()
        return {}

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would log errors about offsets that are never committed."""

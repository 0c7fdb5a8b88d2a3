"""Faust's consumer, made to read from Redis's offsets and never to skip a record."""

import asyncio
from collections.abc import Mapping
from typing import Any

from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import NoOffsetForPartitionError
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from stream_app.worker.engine import Engine
from stream_app.worker.fetching import Starvation, open_consumer, refusing_gaps

_MOST_QUEUED = 8


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        settings = self.app.engine.settings  # type: ignore[attr-defined]
        self._starvation = Starvation()
        return open_consumer(
            settings,
            group_id=f"{settings.prefix}.workers",
            # Partition i of both topics must go to one worker; Faust's round robin parts them.
            partition_assignment_strategy=[RangePartitionAssignor],
            session_timeout_ms=round(1000 * settings.session_timeout),
            heartbeat_interval_ms=round(1000 * min(settings.session_timeout / 6, 1)),
            rebalance_timeout_ms=30_000,
            # A worker that waits for Redis stays in the group.
            max_poll_interval_ms=2**31 - 1,
            max_poll_records=500,
        )

    async def _fetch_records(
        self, consumer: Any, active_partitions: set[TP], *args: Any, **kwargs: Any
    ) -> Any:
        records = await super()._fetch_records(consumer, active_partitions, *args, **kwargs)
        self._starvation.note(consumer, active_partitions, bool(records))
        return records


class Consumer(driver.Consumer):
    """Faust drops buffered records in a rebalance, and acks those whose agent failed. So nothing
    is committed to Kafka, agents check each offset, and any doubt is settled by a rewind.
    """

    @property
    def _engine(self) -> Engine:
        return self.app.engine  # type: ignore[attr-defined, no-any-return]

    def _new_consumer_thread(self) -> driver.AIOKafkaConsumerThread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def seek_to_committed(self) -> Mapping[TP, int]:
        for owned in self._engine.owned.values():
            owned.rewind = True
        return {}

    async def _drain_messages(self, fetcher: Any) -> None:
        """Faust lets this end quietly on several errors, and the worker would idle for ever."""
        try:
            await super()._drain_messages(fetcher)
            reason: BaseException = RuntimeError("Faust stopped fetching")
        except (Exception, asyncio.CancelledError) as error:
            reason = error
        await self.app.crash(reason)

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:
        # Seeking here, between two fetches, cannot race with records on their way.
        wanted = set() if self._engine.assigned is None else set(self._expected())
        if not wanted or not wanted <= self.assignment() or self.app.queued() > _MOST_QUEUED:  # type: ignore[attr-defined]
            await asyncio.sleep(0.01 if wanted else 0.05)
            return {}
        if offsets := self._take_rewinds():
            await self._thread.call_thread(self._rewind, offsets)
            for partition in offsets:
                self._read_offset.pop(partition, None)
        try:
            with refusing_gaps():
                return await super()._getmany(wanted, timeout=0.2)
        except NoOffsetForPartitionError:  # a rebalance overtook the fetch, and undid the seeks
            await self.seek_to_committed()
            return {}

    def _expected(self) -> dict[TP, int]:
        """Offsets alone: Faust keeps a cancelled fetch, and with it all that the fetch held."""
        held = self._engine.owned.values()
        return {TP(topic, one.part): at for one in held for topic, at in one.expected.items()}

    def _take_rewinds(self) -> dict[TP, int]:
        owned = self._engine.owned
        offsets = {tp: at for tp, at in self._expected().items() if owned[tp.partition].rewind}
        for one in owned.values():
            one.rewind = False
        return offsets

    async def _rewind(self, offsets: Mapping[TP, int]) -> None:
        consumer = self._thread._ensure_consumer()
        # A rebalance may have begun, and it ends with another rewind.
        if not consumer._subscription.reassignment_in_progress:
            for partition in offsets.keys() & self._thread.assignment():
                consumer.seek(partition, offsets[partition])

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would log errors about offsets that are never committed."""

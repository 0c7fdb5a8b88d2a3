"""Read a topic batch by batch, from offsets that the caller keeps.

A stock consumer makes an object of each record, fetches ahead without being asked, and cannot
get past a batch that it fails to decode.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping
from itertools import takewhile
from typing import TypeVar

from aiokafka.errors import KafkaError, for_code

from stream_app.broker.refusals import Code, KafkaUnavailableError, is_refusal
from stream_app.errors import HopwatchError
from stream_app.graph.progress import START_AFRESH
from stream_app.worker.batches import Batch, batches_of
from stream_app.worker.engine import Engine
from stream_app.worker.internals import EARLIEST, LATEST, LONGEST_WAIT_MS, Brokers, Fetched

T = TypeVar("T")

_PARTITION_BYTES = 1 << 20
_FETCH_BYTES = 4 << 20


class OffsetGoneError(HopwatchError):
    def __init__(self, topic: str, partition: int, offset: int) -> None:
        super().__init__(
            f"the state in Redis needs offset {offset} of {topic} partition {partition}, which "
            "Kafka no longer has, so going on would skip events: restore a newer Redis, or "
            f"{START_AFRESH}"
        )


class Reader:
    """It sees committed records only. Each method waits until the brokers answer."""

    def __init__(self, engine: Engine, topic: str) -> None:
        self._engine, self._topic = engine, topic
        # A connection answers in turn, and no question must wait behind a fetch.
        self._fetching, self._asking = Brokers(engine.settings), Brokers(engine.settings)
        self._wait_ms = 100
        self._suspects: dict[int, int] = {}

    async def close(self) -> None:
        await asyncio.gather(self._fetching.close(), self._asking.close())

    async def count(self) -> int:
        """How many partitions the topic has by now. It raises if the topic is another one."""
        directory = self._engine.directory
        await self._engine.outages.kafka(
            f"looking up {self._topic}", lambda: directory.refresh(self._topic)
        )
        return len(directory.layouts[self._topic].leaders)

    async def ends(self) -> dict[int, int]:
        """Of all partitions, also those just added."""
        return await self._offsets(range(await self.count()), LATEST)

    async def spans(self) -> dict[int, range]:
        ends = await self.ends()
        starts = await self._offsets(ends, EARLIEST)
        return {partition: range(starts[partition], end) for partition, end in ends.items()}

    async def fetch(
        self, offsets: Mapping[int, int], each: int = _PARTITION_BYTES
    ) -> dict[int, list[Batch]]:
        """What comes within a moment, up to so many bytes of each. The first are served first."""

        async def ask(leader: int, partitions: list[int], alone: bool) -> dict[int, Fetched]:
            wanted = [(one, offsets[one], min(each, _PARTITION_BYTES)) for one in partitions]
            # One broker's records must not wait for another that has none.
            wait_ms = self._wait_ms if alone else 5
            return await self._fetching.fetch(leader, self._topic, wanted, _FETCH_BYTES, wait_ms)

        async def fetch() -> dict[int, Fetched]:
            found = await self._from_leaders(offsets, ask)
            for partition, fetched in found.items():
                if fetched.error == Code.OFFSET_OUT_OF_RANGE:
                    await self.count()
                    raise OffsetGoneError(self._topic, partition, offsets[partition])
                _check(fetched.error)
            return found

        found = await self._patiently(f"reading {self._topic}", fetch)
        if not any(one.data for one in found.values()) and any(
            one.end > offsets[partition] for partition, one in found.items()
        ):
            self._wait_ms = min(2 * self._wait_ms, LONGEST_WAIT_MS)
        return {
            partition: self._trusted(partition, list(batches_of(fetched, offsets[partition])))
            for partition, fetched in found.items()
        }

    def _trusted(self, partition: int, batches: list[Batch]) -> list[Batch]:
        """A batch may have been damaged on its way, so it gets a second chance."""
        known = self._suspects.get(partition, -1)
        trusted = list(takewhile(lambda one: not one.damaged or one.start <= known, batches))
        if len(trusted) < len(batches):
            self._suspects[partition] = batches[-1].start
        return trusted

    async def _offsets(self, partitions: Iterable[int], which: int) -> dict[int, int]:
        async def look_up() -> dict[int, int]:
            found = await self._from_leaders(
                partitions,
                lambda leader, some, _: self._asking.offsets(leader, self._topic, some, which),
            )
            for error, _ in found.values():
                _check(error)
            return {partition: found[partition][1] for partition in sorted(found)}

        return await self._patiently(f"looking up offsets of {self._topic}", look_up)

    async def _from_leaders(
        self,
        partitions: Iterable[int],
        ask: Callable[[int, list[int], bool], Awaitable[dict[int, T]]],
    ) -> dict[int, T]:
        leaders, led = self._engine.directory.layouts[self._topic].leaders, defaultdict(list)
        for partition in partitions:
            led[leaders.get(partition, -1)].append(partition)
        if -1 in led:
            raise KafkaUnavailableError(f"partition {led[-1][0]} of {self._topic} has no leader")
        answers = await asyncio.gather(*(ask(*one, len(led) == 1) for one in led.items()))
        return {partition: one for answer in answers for partition, one in answer.items()}

    async def _patiently(self, activity: str, call: Callable[[], Awaitable[T]]) -> T:
        async def attempt() -> T:
            try:
                return await call()
            except (KafkaError, KafkaUnavailableError) as error:
                if is_refusal(error):
                    raise
            await self._engine.directory.refresh(self._topic)  # most often a leader has moved
            return await call()

        return await self._engine.outages.kafka(activity, attempt)


def _check(code: int) -> None:
    if code:
        error = for_code(code)()
        raise error if is_refusal(error) else KafkaUnavailableError(f"{error!r} (code {code})")

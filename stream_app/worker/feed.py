"""Which records of the internal topics Faust reads, and what becomes of its errors."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from aiokafka.errors import (
    CorruptRecordException,
    OffsetOutOfRangeError,
    TopicAuthorizationFailedError,
)
from faust.types import TP

from stream_app.broker.refusals import is_refusal, reason_of, refused
from stream_app.errors import HopwatchError
from stream_app.graph.progress import START_AFRESH
from stream_app.worker.engine import Engine, Owned
from stream_app.worker.internals import group_of
from stream_app.worker.reader import OffsetGoneError

_MOST_QUEUED = 8

_log = logging.getLogger("hopwatch")


class Feed:
    """Any error lands in `failure` and ends the process: Faust would go on and lose data."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self.settings = engine, engine.settings
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self.queues: list[Any] = []
        """Of the records that wait for each agent."""

    def wanted(self) -> set[TP]:
        busy = any(queue.qsize() > _MOST_QUEUED for queue in self.queues)
        if busy or self._engine.assigned is None:
            return set()
        merges, held = self._engine.topics.merges, self._engine.owned.values()
        early = {TP(merges, one.part) for one in held if not one.share.wants_merges()}
        return self._expected().keys() - early

    def take_rewinds(self) -> dict[TP, int]:
        owned = self._engine.owned
        offsets = {tp: at for tp, at in self._expected().items() if owned[tp.partition].rewind}
        for one in owned.values():
            one.rewind = False
        return offsets

    def rewind_all(self) -> None:
        for owned in self._engine.owned.values():
            owned.rewind = True

    def next_records(self, messages: Iterable[Any]) -> dict[Owned, list[bytes]]:
        """As far as each is the next of its partition."""
        batches = defaultdict(list)
        for message in messages:
            if owned := self._engine.owned.get(message.partition):
                if message.offset == owned.expected[message.topic]:
                    batches[owned].append(message.value)
                    owned.expected[message.topic] += 1
                elif message.offset > owned.expected[message.topic]:
                    owned.rewind = True
        return batches

    def fail(self, error: BaseException) -> None:
        self._engine.halt()
        if not self.failure.done():
            self.failure.set_result(error)

    def group_failed(self, error: BaseException) -> None:
        if isinstance(error, OffsetOutOfRangeError):
            [(partition, offset)] = error.args[0].items()
            raise OffsetGoneError(partition.topic, partition.partition, offset)
        activity = f"joining the group {group_of(self.settings)}"
        if isinstance(error, TopicAuthorizationFailedError):
            activity = f"reading {error.args[0]}"
        if is_refusal(error):
            raise refused(self.settings.kafka, activity, error)
        if isinstance(error, CorruptRecordException):
            raise HopwatchError(f"an internal topic is damaged ({error}): {START_AFRESH}")
        _log.warning("%s failed, and is tried again: %s", activity, reason_of(error))

    def _expected(self) -> dict[TP, int]:
        """Offsets alone: Faust keeps a cancelled fetch, and with it all that the fetch held."""
        held = self._engine.owned.values()
        return {TP(topic, one.part): at for one in held for topic, at in one.expected.items()}

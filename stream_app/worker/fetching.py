"""What a worker's two consumers have in common."""

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import OffsetOutOfRangeError

from stream_app.broker.kafka import connection
from stream_app.errors import HopwatchError
from stream_app.settings import Settings


def open_consumer(settings: Settings, **options: Any) -> AIOKafkaConsumer:
    """Offsets come from Redis alone, and one that is gone is an error, never a jump."""
    return AIOKafkaConsumer(
        **connection(settings),
        enable_auto_commit=False,
        auto_offset_reset="none",
        fetch_max_wait_ms=100,
        **options,
    )


@contextmanager
def refusing_gaps() -> Iterator[None]:
    try:
        yield
    except OffsetOutOfRangeError as error:
        [(partition, offset)] = error.args[0].items()
        raise offset_gone(partition.topic, partition.partition, offset) from None


def offset_gone(topic: str, partition: int, offset: int) -> HopwatchError:
    return HopwatchError(
        f"the state in Redis needs offset {offset} of {topic} partition {partition}, which Kafka "
        "no longer has, so going on would skip events: restore a newer Redis, or start afresh "
        "as docs/guarantees.md describes"
    )


class Starvation:
    """The local broker scans a partition from its start within the fetch's waiting time, and
    returns nothing once that takes too long. A consumer that is starved so waits longer.
    """

    def __init__(self) -> None:
        self._fed = time.monotonic()

    def note(self, consumer: AIOKafkaConsumer, partitions: Collection[Any], fed: bool) -> None:
        now, assignment = time.monotonic(), consumer._subscription.subscription.assignment
        states = [assignment.state_value(partition) for partition in partitions if assignment]
        behind = any(
            state and state.has_valid_position and (state.highwater or 0) > state.position
            for state in states
        )
        if not fed and behind:
            if now - self._fed < 3:
                return
            fetcher = consumer._fetcher
            fetcher._fetch_max_wait_ms = min(2 * fetcher._fetch_max_wait_ms, 3200)
        self._fed = now

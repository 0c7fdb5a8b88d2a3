"""Read one of the output topics."""

import json
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from kafka import KafkaConsumer
from kafka.errors import CorruptRecordError, UnsupportedCodecError

from stream_app.broker import kafka
from stream_app.errors import HopwatchError
from stream_app.settings import Settings

_REMEMBERED = 100_000


def read_topic(
    settings: Settings, topic: str, follow: bool, note: Callable[[str], None] = lambda line: None
) -> Iterator[Any]:
    """What is there from the start, or else what comes from now on. Repeats are left out."""
    with kafka.open_consumer(settings) as consumer:
        with kafka.open_admin(settings) as admin:
            exists = kafka.layouts_of(admin, settings, [topic])
        spans = kafka.spans_of(consumer, topic) if exists else {}
        if not spans:
            raise HopwatchError(f"Kafka at {settings.kafka} has no topic {topic}: start a worker")
        partitions = kafka.partitions_of(consumer, topic)
        consumer.assign(partitions)
        topics = kafka.Topics(settings)
        is_ranking, is_letter = topic == topics.top, topic == topics.dead_letters
        for partition in partitions:
            span = spans[partition.partition]
            # Following the ranking begins with the one that stands.
            last = max(span.stop - is_ranking, span.start)
            consumer.seek(partition, last if follow else span.start)

        seen: dict[tuple[bytes, int], None] = {}
        while follow or any(consumer.position(p) < spans[p.partition].stop for p in partitions):
            for record in poll_records(consumer, note):
                # A letter's key is an offset, which a new input topic has again.
                id = record.key, hash(record.value) if is_letter else 0
                if is_ranking or id not in seen:
                    seen[id] = None
                    yield from _decoded(record, note)
                if len(seen) > _REMEMBERED:
                    del seen[next(iter(seen))]


def _decoded(record: Any, note: Callable[[str], None]) -> list[Any]:
    try:
        return [json.loads(record.value or b"")]
    except ValueError:
        note(f"offset {record.offset} of {record.topic} is not JSON, and is left out")
        return []


def poll_records(consumer: KafkaConsumer, note: Callable[[str], None]) -> list[Any]:
    """What comes within a moment. In a topic of one partition, a damaged record is passed over."""
    try:
        return list(chain.from_iterable(consumer.poll(200, max_records=1 << 30).values()))
    except (CorruptRecordError, UnsupportedCodecError):
        [partition, *others] = consumer.assignment()
        if others:
            raise
        offset = consumer.position(partition)
        note(f"offset {offset} of {partition.topic} cannot be decoded, and is left out")
        consumer.seek(partition, offset + 1)
        return []

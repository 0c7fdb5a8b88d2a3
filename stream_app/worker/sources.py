"""What a worker's API reads: all workers' state in Redis, and their alerts in Kafka."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from operator import itemgetter

from stream_app.broker import kafka
from stream_app.broker.tailing import poll_records
from stream_app.errors import HopwatchError
from stream_app.serving.runner import ALERTS_KEPT, Sources
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert
from stream_app.stores.controls import RedisControls
from stream_app.stores.redis import RedisStore
from stream_app.worker.status import watching

_PATIENCE_SECONDS = 10


def sources_of(settings: Settings, store: RedisStore) -> Sources:
    return Sources(
        store,
        RedisControls(store),
        partial(watching, settings),
        partial(_following_alerts, settings),
    )


@contextmanager
def _following_alerts(settings: Settings) -> Iterator[Callable[[], list[Alert]]]:
    """A function that reads on to the end of the topic, and returns its last alerts, newest first.

    The topic, unlike any one worker, has the alerts of all partitions and outlives a restart.
    """
    topic = kafka.Topics(settings).alerts
    with kafka.open_consumer(settings) as consumer:
        partitions = kafka.partitions_of(consumer, topic)
        if not partitions:
            raise HopwatchError(f"Kafka at {settings.kafka} has no topic {topic}")
        consumer.assign(partitions)
        spans = kafka.spans_of(consumer, topic)
        for partition in partitions:
            consumer.seek(partition, _start_of_tail(spans[partition.partition]))
        kept: dict[str, tuple[float, Alert]] = {}

        def read() -> list[Alert]:
            ends, deadline = consumer.end_offsets(partitions), time.monotonic() + _PATIENCE_SECONDS
            for partition, end in ends.items():  # nobody may have asked for days
                if end - consumer.position(partition) > 2 * ALERTS_KEPT:
                    consumer.seek(partition, _start_of_tail(range(end)))
            while any(consumer.position(partition) < end for partition, end in ends.items()):
                if time.monotonic() > deadline:
                    raise HopwatchError(f"Kafka at {settings.kafka} does not deliver {topic}")
                records = poll_records(consumer, lambda line: None)
                alerts = filter(None, (_alert_in(record.value) for record in records))
                kept.update((alert["id"], (when, alert)) for when, alert in alerts)
            for old in list(kept)[:-ALERTS_KEPT]:
                del kept[old]
            # Partitions publish side by side, so the topic is not in order of time.
            return [alert for _, alert in sorted(kept.values(), key=itemgetter(0))][::-1]

        yield read


def _start_of_tail(span: range) -> int:
    """With room for the repeats that follow a crash."""
    return max(span.stop - 2 * ALERTS_KEPT, span.start)


def _alert_in(value: bytes | None) -> tuple[float, Alert] | None:
    """With its time. None for what someone else has written to the topic."""
    try:
        alert = json.loads(value or b"")
        when = datetime.fromisoformat(alert["time"]).timestamp()
        return (when, alert) if isinstance(alert["id"], str) and "sample_links" in alert else None
    except (ValueError, TypeError, KeyError):
        return None

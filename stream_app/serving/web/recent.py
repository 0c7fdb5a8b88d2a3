"""What has happened lately: the newest alerts, and the throughput."""

import json
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import pairwise
from operator import itemgetter
from typing import Any

from stream_app.broker import kafka
from stream_app.clock import SECOND, rfc3339
from stream_app.errors import HopwatchError
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert

ALERTS_KEPT = 200
STEP_SECONDS = 2

_STEPS_KEPT = 150
_PATIENCE_SECONDS = 10


@contextmanager
def following_alerts(settings: Settings) -> Iterator[Callable[[], list[Alert]]]:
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
                for records in consumer.poll(timeout_ms=200, max_records=1 << 30).values():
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


class Throughput:
    """Events a second of all workers together, from samples of their checkpointed count."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, int]] = deque(maxlen=_STEPS_KEPT + 1)

    def record(self, now: float, events: int) -> None:
        self._samples.append((now, events))

    def answer(self) -> dict[str, Any]:
        # The count falls if Redis comes back with older data.
        steps = [
            {
                "time": rfc3339(round(end * SECOND)),
                "events_per_second": round(max(after - before, 0) / (end - start), 1),
            }
            for (start, before), (end, after) in pairwise(self._samples)
            if end > start
        ]
        return {"step_seconds": STEP_SECONDS, "steps": steps}

"""What a live runner measures as it runs."""

import time
from datetime import datetime

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from stream_app.settings import RECEIVERS
from stream_app.spam.alerts import Alert

_SECONDS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_STAGES = ("intake", "index", "balls", "bursts", "checkpoint", "recovery", "ranking")
_OUTCOMES = ("delivered", "refused", "expired")


class Meters:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector("hopwatch", registry=registry)
        self.stage_seconds = Histogram(
            "hopwatch_stage_duration_seconds",
            "Time that a stage spends on one batch.",
            ["stage"],
            buckets=_SECONDS,
            registry=registry,
        )
        self.checkpoint_seconds = Histogram(
            "hopwatch_checkpoint_duration_seconds",
            "Time from the start of a checkpoint until Redis has it.",
            buckets=_SECONDS,
            registry=registry,
        )
        self.alert_delay_seconds = Histogram(
            "hopwatch_alert_delay_seconds",
            "Time from the deciding event's own time until its alert is sent.",
            buckets=(*_SECONDS, 60, 300, 3600),
            registry=registry,
        )
        self.blocks = Counter(
            "hopwatch_blocks", "Accounts that this process has blocked.", registry=registry
        )
        self.redis_errors = Counter(
            "hopwatch_redis_errors", "Redis calls that failed and were retried.", registry=registry
        )
        self.deliveries = Counter(
            "hopwatch_deliveries",
            "Alerts that a receiver took, refused for good, or missed because Kafka dropped them.",
            ["receiver", "outcome"],
            registry=registry,
        )
        self.delivery_retries = Counter(
            "hopwatch_delivery_retries",
            "Requests to a receiver that failed and will be made again.",
            ["receiver"],
            registry=registry,
        )
        self.undelivered = Gauge(
            "hopwatch_undelivered_alerts",
            "Alerts that wait for a receiver. Zero except on the owner of partition 0.",
            ["receiver"],
            registry=registry,
        )

        # Prometheus sees no increase in a series that first appears at 1.
        for stage in _STAGES:
            self.stage_seconds.labels(stage)
        for receiver in RECEIVERS:
            self.delivery_retries.labels(receiver)
            self.undelivered.labels(receiver)
            for outcome in _OUTCOMES:
                self.deliveries.labels(receiver, outcome)

    def note_alert(self, alert: Alert) -> None:
        decided = datetime.fromisoformat(alert["time"]).timestamp()
        self.alert_delay_seconds.observe(max(time.time() - decided, 0))

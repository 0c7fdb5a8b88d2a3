"""What a worker measures as it runs."""

from prometheus_client import CollectorRegistry, Counter, Histogram

_SECONDS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class Meters:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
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
        self.redis_errors = Counter(
            "hopwatch_redis_errors", "Redis calls that failed and were retried.", registry=registry
        )

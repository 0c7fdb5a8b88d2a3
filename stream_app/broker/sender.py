"""Write records to the input topic, in order."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from threading import Event

from kafka.errors import KafkaError

from stream_app.broker.kafka import Topics, ensure_topics, open_producer
from stream_app.errors import HopwatchError
from stream_app.settings import Settings

_RETRY_SECONDS = 2
_PATIENCE_SECONDS = 10


@dataclass
class Published:
    topic: str
    events: int = 0
    skipped: int = 0
    records: int = 0


class Sender:
    """Workers merge partitions by event time, which is right only if no record can overtake an
    earlier one. So each record waits for the acknowledgement of the one before."""

    def __init__(self, settings: Settings) -> None:
        self.published = Published(Topics(settings).edges)
        self._settings, self._open = settings, ExitStack()
        self._connect()

    def send(self, record: bytes, timeout: float | None = None) -> None:
        partition = self._partitions[self.published.records % len(self._partitions)]
        self._producer.send(self.published.topic, record, partition=partition).get(timeout)
        self.published.records += 1
        self.published.events += record.count(b"\n")

    def send_patiently(self, record: bytes, note: Callable[[str], None], stop: Event) -> None:
        """A feed outlasts an outage of the brokers: the log holds what has not been sent."""
        attempt = 0
        while True:
            try:
                if attempt:
                    self.close()
                    self._connect()
                return self.send(record, _PATIENCE_SECONDS)
            except (KafkaError, HopwatchError) as error:
                # A new connection cures most errors once; one that it meets again is for real.
                final = attempt and isinstance(error, KafkaError) and not error.retriable
                if not attempt:
                    note(f"Kafka did not take a record ({error}); trying until it does")
                if final or stop.wait(_RETRY_SECONDS):
                    raise HopwatchError(
                        f"stopped with lines unsent ({error}); the next run sends them"
                    ) from None
            attempt += 1

    def close(self) -> None:
        # Whatever is unacknowledged has been given up on. kafka-python's close flushes first,
        # and if that times out it raises and leaves the producer running.
        self._producer.flush = lambda timeout=None: None
        self._producer.close(timeout=0)
        self._open.close()

    def _connect(self) -> None:
        ensure_topics(self._settings)
        self._producer = self._open.enter_context(open_producer(self._settings))
        self._partitions = sorted(self._producer.partitions_for(self.published.topic))

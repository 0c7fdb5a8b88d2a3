"""Write records to the input topic, in order."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from threading import Event

from kafka.errors import KafkaError

from stream_app.broker.kafka import LARGEST_RECORD, Topics, ensure_topics, open_producer
from stream_app.broker.refusals import KafkaUnavailableError, is_refusal, is_too_large, refused
from stream_app.errors import HopwatchError
from stream_app.settings import Settings

OWN_HEADER = ("hopwatch", b"2")
"""Marks a record as spelt with hopwatch's own keys, whatever the topic's others have."""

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
        self._limit = LARGEST_RECORD
        self._connect()

    def send(self, record: bytes, timeout: float | None = None) -> None:
        """Send JSON Lines, in several records where the topic takes none so large."""
        self._unsent = [record]
        self._send_rest(timeout)

    def _send_rest(self, timeout: float | None) -> None:
        topic = self.published.topic
        partition = self._partitions[self.published.records % len(self._partitions)]
        while self._unsent:
            record = self._unsent[-1]
            halves = _halves(record)
            if len(record) > self._limit and halves:
                self._unsent[-1:] = halves[::-1]
                continue
            try:
                sent = self._producer.send(topic, record, partition=partition, headers=[OWN_HEADER])
                sent.get(timeout)
            except KafkaError as error:
                if is_too_large(error) and halves:
                    self._limit = len(record) * 3 // 4
                    self.close()  # a producer that has been refused once sends nothing more
                    self._connect()
                    continue
                if is_refusal(error):
                    raise refused(self._settings.kafka, f"writing to {topic}", error) from None
                raise
            self.published.events += self._unsent.pop().count(b"\n")
        self.published.records += 1

    def send_patiently(self, record: bytes, note: Callable[[str], None], stop: Event) -> None:
        """A feed outlasts an outage of the brokers: the log holds what has not been sent."""
        attempt, self._unsent = 0, [record]
        while True:
            try:
                if attempt:
                    self.close()
                    self._connect()
                return self._send_rest(_PATIENCE_SECONDS)
            except (KafkaError, HopwatchError) as error:
                # A new connection cures most errors once; one that it meets again is for real.
                passing = isinstance(error, KafkaUnavailableError) or getattr(
                    error, "retriable", False
                )
                final = attempt and not passing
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
        layouts = ensure_topics(self._settings, input_only=True)
        self._producer = self._open.enter_context(open_producer(self._settings))
        self._partitions = sorted(layouts[self.published.topic].leaders)


def _halves(lines: bytes) -> list[bytes]:
    """Empty for a single line."""
    middle = len(lines) // 2
    cut = lines.rfind(b"\n", 0, middle) + 1 or lines.find(b"\n", middle) + 1
    return [lines[:cut], lines[cut:]] if 0 < cut < len(lines) else []

"""Send events to the input topic: the whole of some files, or a log as it grows."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from kafka.errors import KafkaError

from stream_app.broker.kafka import Topics, ensure_topics, open_producer
from stream_app.errors import HopwatchError, InputError
from stream_app.events import Events
from stream_app.reading.files import EventSource
from stream_app.reading.following.follower import Follower
from stream_app.reading.following.positions import PositionFile
from stream_app.reading.options import ReadOptions
from stream_app.reading.records import encode_records
from stream_app.settings import Settings

_POLL_SECONDS = 0.1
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


def publish_files(source: EventSource, settings: Settings) -> Published:
    """If any file is refused, nothing is sent."""
    # Read first, so that a mistake in a file is reported even while the brokers are down.
    batches = iter(source)
    first = list(itertools.islice(batches, 1))
    with closing(Sender(settings)) as sender:
        published = sender.published
        try:
            for events in _cut_between_times(itertools.chain(first, batches)):
                for record in encode_records(events):
                    sender.send(record)
        except KafkaError as error:
            raise HopwatchError(
                f"Kafka at {settings.kafka} failed after taking the first "
                f"{published.events:,} events: {error}"
            ) from None
    published.skipped = source.skipped
    return published


def follow_files(
    paths: Sequence[str],
    options: ReadOptions,
    settings: Settings,
    positions: Path,
    note: Callable[[str], None],
    stop: Event,
) -> Published:
    """Publish what the logs hold and gain, until `stop` is set.

    At least once: a position is saved after its events are acknowledged, so a crash between the
    two repeats the lines of one poll, and none is ever lost.
    """
    destination = f"{settings.kafka}/{Topics(settings).edges}"
    with ExitStack() as stack:
        logs = []
        for path in map(Path, paths):
            if str(path) == "-" or (path.exists() and not path.is_file()):
                raise InputError(f"--follow needs the path of a log file, and {path} is not one")
            file = stack.enter_context(closing(PositionFile(positions, path, destination)))
            logs.append((Follower(path, file.load(), options, note), file))
            stack.callback(logs[-1][0].close)
            note(f"{path}: following; the position is kept in {file.path}")
        sender = stack.enter_context(closing(Sender(settings)))
        while not stop.is_set():
            idle = True
            for follower, file in logs:
                if (events := follower.poll()) is not None:
                    idle = False
                    for record in encode_records(events):
                        sender.send_patiently(record, note, stop)
                    file.save(follower.position)
            if idle:
                stop.wait(_POLL_SECONDS)
    sender.published.skipped = sum(follower.skipped for follower, _ in logs)
    return sender.published


def _cut_between_times(batches: Iterable[Events]) -> Iterator[Events]:
    """Hold back a batch's last moment, so that one message does not land on two partitions."""
    held = Events.of([])
    for batch in batches:
        events = Events.concat([held, batch])
        cut = int(events.time.searchsorted(events.time[-1])) or len(events)
        yield events[:cut]
        held = events[cut:]
    yield held

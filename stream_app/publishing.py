"""Send events to the input topic: the whole of some files, or a log as it grows."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from kafka import KafkaProducer
from kafka.errors import KafkaError

from stream_app.errors import HopwatchError, InputError
from stream_app.events import Events
from stream_app.kafka import Topics, ensure_topics, open_producer
from stream_app.reading.files import EventSource
from stream_app.reading.following.follower import Follower
from stream_app.reading.following.positions import PositionFile
from stream_app.reading.options import ReadOptions
from stream_app.reading.records import encode_records
from stream_app.settings import Settings

_POLL_SECONDS = 0.1
_RETRY_SECONDS = 2


@dataclass
class Published:
    topic: str
    events: int = 0
    skipped: int = 0
    records: int = 0


class _Sender:
    """Workers merge partitions by event time, which is right only if no record can overtake an
    earlier one. So each record waits for the acknowledgement of the one before."""

    def __init__(self, producer: KafkaProducer, topic: str) -> None:
        self.published = Published(topic)
        self._producer = producer
        self._partitions = itertools.cycle(sorted(producer.partitions_for(topic)))

    def send(self, record: bytes) -> None:
        self._producer.send(self.published.topic, record, partition=next(self._partitions)).get()
        self.published.records += 1


@contextmanager
def _open_sender(settings: Settings) -> Iterator[_Sender]:
    ensure_topics(settings)
    with open_producer(settings) as producer:
        yield _Sender(producer, Topics(settings).edges)


def publish_files(source: EventSource, settings: Settings) -> Published:
    """If any file is refused, nothing is sent."""
    with ExitStack() as stack:
        # A mistake in a file is reported even while the brokers are down.
        batches = iter(source)
        first = list(itertools.islice(batches, 1))
        sender = stack.enter_context(_open_sender(settings))
        published = sender.published
        try:
            for events in _cut_between_times(itertools.chain(first, batches)):
                for record in encode_records(events):
                    sender.send(record)
                    published.events += record.count(b"\n")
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
        sender = stack.enter_context(_open_sender(settings))
        while not stop.is_set():
            idle = True
            for follower, file in logs:
                if (events := follower.poll()) is not None:
                    idle = False
                    for record in encode_records(events):
                        _send_patiently(sender, record, note, stop)
                    file.save(follower.position)
                    sender.published.events += len(events)
            if idle:
                stop.wait(_POLL_SECONDS)
    sender.published.skipped = sum(follower.skipped for follower, _ in logs)
    return sender.published


def _send_patiently(
    sender: _Sender, record: bytes, note: Callable[[str], None], stop: Event
) -> None:
    """A feed outlasts a restart of the brokers: the log holds what has not been sent."""
    while True:
        try:
            return sender.send(record)
        except KafkaError as error:
            if not error.retriable or stop.wait(_RETRY_SECONDS):
                raise
            note(f"Kafka did not take a record ({error}); trying again")


def _cut_between_times(batches: Iterable[Events]) -> Iterator[Events]:
    """Hold back a batch's last moment, so that one message does not land on two partitions."""
    held = Events.of([])
    for batch in batches:
        events = Events.concat([held, batch])
        cut = int(events.time.searchsorted(events.time[-1])) or len(events)
        yield events[:cut]
        held = events[cut:]
    yield held

"""Send events to the input topic: the whole of some files, or a log as it grows."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event

from kafka.errors import KafkaError

from stream_app.broker.kafka import Topics
from stream_app.broker.refusals import reason_of
from stream_app.broker.sender import Published, Sender
from stream_app.errors import HopwatchError, InputError
from stream_app.events import Events
from stream_app.reading.files import EventSource
from stream_app.reading.following.follower import Follower
from stream_app.reading.following.position_file import PositionFile
from stream_app.reading.options import ReadOptions
from stream_app.reading.records import encode_records
from stream_app.settings import Settings

_POLL_SECONDS = 0.1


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
                f"{published.events:,} events: {reason_of(error)}"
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

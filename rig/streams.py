"""Seeded streams of events for the tests."""

import numpy as np

from stream_app.clock import SECOND
from stream_app.events import Events
from stream_app.local.replay import Replay

START = 1_700_000_000 * SECOND


def messages(*rows):
    """Events from (sender, recipients, seconds after START); recipients are split on spaces."""
    return Events.of(
        (sender, recipient, START + round(seconds * SECOND))
        for sender, recipients, seconds in rows
        for recipient in recipients.split()
    )


def crowd(prefix, count, first=0):
    return " ".join(f"{prefix}{number}" for number in range(first, first + count))


def random_stream(seed, people=60, count=400, deletions=0.0):
    """In time order, with ties, repeats, self-messages, bursts and long gaps."""
    random = np.random.default_rng(seed)
    rows, time = [], START
    for _ in range(count):
        time += int(random.choice([0, 0, 1, 20, 150, 600, 2000])) * SECOND
        sender = int(random.zipf(1.5) % people)
        size = int(random.choice([1, 1, 1, 3, 8, 14]))
        rows += [(f"p{sender}", f"p{other}", time) for other in random.integers(people, size=size)]
    events = Events.of(rows)
    events.delete[:] = random.random(len(events)) < deletions
    return events


def replayed(settings, *batches):
    replay = Replay(settings)
    replay.feed(batches)
    replay.finish()
    return replay


def rows_of(events):
    columns = events.sender.to_pylist(), events.recipient.to_pylist(), events.time.tolist()
    return list(zip(*columns, strict=True))

"""What the two spam trials share: their streams, and the detectors that they score."""

import csv
import gzip
import os
import re
from collections import defaultdict, deque
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from stream_app.clock import SECOND
from stream_app.core.partition import Partition
from stream_app.events import Events
from stream_app.graph.resident import ResidentGraph
from stream_app.settings import Settings
from stream_app.spam.alerts import is_block

Event = tuple[int, str, str]  # second, sender, recipient
Alerts = dict[str, list[tuple[float, bool]]]  # sender: (second, whether it blocks)
Detector = Callable[[list[Event]], Alerts]

DOMAIN = "example.org"
INSIDE = f"@{DOMAIN}"
UNSCORED = 0.3
STREAMS = {
    "enron": "enron-sent-mail.csv.gz",
    "eu-core": "email-Eu-core-temporal.txt.gz",
    "manufacturer": "manufacturing-email.csv.gz",
    "collegemsg": "CollegeMsg.txt.gz",
}


def path_of(stream: str) -> Path:
    """One of STREAMS in the folder HOPWATCH_DATA, or a file of your own."""
    if stream in STREAMS:
        return Path(os.environ.get("HOPWATCH_DATA", "data"), STREAMS[stream])
    return Path(stream)


def read_stream(path: Path) -> list[Event]:
    """A CSV file of sender,recipient,time, or rows of two numbers and a time."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        lines = file.read().splitlines()
    if lines[0].startswith("sender,recipient,time"):
        return [(int(row[2]), row[0], row[1]) for row in csv.reader(lines[1:]) if row[0] != row[1]]
    events = []
    for line in lines:
        if line[:1].isdigit():
            fields = re.split(r"[;,]", line) if re.search(r"[;,]", line) else line.split()
            if fields[0] != fields[1]:
                events.append((_second_of(fields[2]), fields[0], fields[1]))
    events.sort(key=lambda event: event[0])
    shift = 1_000_000_000 - events[0][0]
    return [(time + shift, sender, recipient) for time, sender, recipient in events]


def _second_of(text: str) -> int:
    if ":" in text:
        return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())
    return int(float(text))


def hopwatch(settings: Settings) -> Detector:
    """The stages of `hopwatch replay`, without the balls, which no verdict reads."""

    def detect(events: list[Event]) -> Alerts:
        partition = Partition(
            Settings(**vars(settings) | {"partitions": 1}), 0, None, deferred=True
        )
        partition.hold(Events.of((a, b, time * SECOND) for time, a, b in events))
        end = (events[-1][0] + 1) * SECOND
        partition.advance(end)
        alerts: Alerts = defaultdict(list)
        for some in partition.judge(ResidentGraph(partition.index), end):
            for alert in some:
                time = datetime.fromisoformat(alert["time"]).timestamp()
                alerts[alert["sender"]].append((time, is_block(alert)))
        return alerts

    return detect


def rate_limit(limit: int, seconds: int, outside_only: bool = False) -> Detector:
    """Blocks past that many recipients within that time, once until the sender is under it."""

    def detect(events: list[Event]) -> Alerts:
        sent: dict[str, deque[int]] = defaultdict(deque)
        over: dict[str, int] = {}
        alerts: Alerts = defaultdict(list)
        for time, sender, recipient in events:
            if outside_only and recipient.endswith(INSIDE):
                continue
            times = sent[sender]
            times.append(time)
            while times[0] <= time - seconds:
                times.popleft()
            if len(times) > limit:
                if time - over.get(sender, -seconds) >= seconds:
                    alerts[sender].append((time, True))
                over[sender] = time
        return alerts

    return detect

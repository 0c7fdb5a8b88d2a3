"""The small records in each partition's `meta` table, which say how far it has come."""

import hashlib
from typing import NamedTuple

import msgspec

from stream_app.clock import NO_TIME


class Counts(msgspec.Struct):
    """An event and its edge count in the sender's partition."""

    events: int = 0
    late: int = 0
    vertices: int = 0
    edges: int = 0
    bursts: int = 0
    alerts: int = 0
    first_time: int | None = None
    last_time: int | None = None

    watermark: int = NO_TIME
    """Every event before this time has been applied, late ones aside."""
    front: int = NO_TIME
    """As the watermark, but it falls back when older input comes, so that verdicts wait again."""
    peaks: tuple[int, int] = (NO_TIME, NO_TIME)
    """The two latest times heard of."""
    generation: int = 0
    """Rises whenever the graph is made anew: see `graph.expiry`."""
    judged: int = NO_TIME
    """Every event before this time has been applied, and its checks judged."""
    unfinished: int = 0
    """Events held for order, checks without a verdict, and vertices that owe a push."""


class Source(msgspec.Struct):
    """How far one partition of the input has been read, and its event time there."""

    position: int = 0
    clock: int = NO_TIME
    peak: int = NO_TIME


class Published(NamedTuple):
    """The length asked of a ranking, and its digest."""

    length: int = 0
    digest: str = ""


class Judging(NamedTuple):
    """The settings that `status` cannot know otherwise."""

    window: float
    rule: str
    warm_up: float | None


class Cursor(msgspec.Struct):
    """The offsets that a partition's state reflects. State folders have none."""

    by_vertex: int = 0
    merges: int = 0
    received: dict[int, Source] = {}
    """What has reached this partition from each partition of the input."""
    intake: dict[int, Source] = {}
    """What its owner has sent on from the input partitions that come with it."""
    dead_letters: int = 0
    ranking: Published = Published()
    """In partition 0: the last one."""
    judging: Judging | None = None
    """Its owner's."""


_PLACES = 1 << 24


def position_of(offset: int) -> int:
    """A position counts events: each record has room for this many."""
    return offset * _PLACES


def offset_of(position: int) -> int:
    return position // _PLACES


def ranking_digest(top: object) -> str:
    return hashlib.sha256(msgspec.json.encode(top)).hexdigest()[:16]

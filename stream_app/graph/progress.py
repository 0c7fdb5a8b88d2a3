"""The small records in each partition's `meta` table, which say how far it has come."""

import hashlib
from typing import NamedTuple

import msgspec

from stream_app.clock import NO_TIME
from stream_app.errors import HopwatchError
from stream_app.settings import Settings
from stream_app.stores.tables import Changes

START_AFRESH = "start afresh as docs/guarantees.md describes"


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


class Topic(NamedTuple):
    """A topic that is made anew has another id. Format 1, and brokers before 2.8, give none."""

    name: str
    id: str = ""

    def matches(self, other: "Topic") -> bool:
        return self.name == other.name and (self.id == other.id or not (self.id and other.id))


class TopicsRead(NamedTuple):
    input: Topic
    by_vertex: Topic
    merges: Topic

    @property
    def first_input(self) -> Topic:
        """What format 1 read, as it had no other."""
        return Topic(self.merges.name.removesuffix("merges") + "edges")


class FormerInput(NamedTuple):
    """Its events may still be on their way, and it may become the input again."""

    topic: Topic
    received: dict[int, Source]
    intake: dict[int, Source]


class Published(NamedTuple):
    """The length asked of a ranking, and its digest."""

    length: int = 0
    digest: str = ""


class Judging(NamedTuple):
    """The settings that `status`, `rebuild` and `forget` cannot know otherwise."""

    window: float
    rule: str
    warm_up: float | None
    threshold: int = Settings.threshold
    sensitivity: float = Settings.sensitivity
    local_domain: tuple[str, ...] = ()

    @classmethod
    def of(cls, settings: Settings) -> "Judging":
        return cls(*(getattr(settings, name) for name in cls._fields))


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
    topics: TopicsRead | None = None
    """Those that the offsets belong to."""
    former: list[FormerInput] = []

    def turn_to(self, topics: TopicsRead) -> Topic | None:
        """Have the offsets be those of these topics. Returns the input if it was another."""
        before = self.topics or topics._replace(input=topics.first_input)
        for offset, was, now in zip(
            (self.by_vertex, self.merges), before[1:], topics[1:], strict=True
        ):
            if offset and not was.matches(now):
                raise HopwatchError(
                    f"the topic {now.name} has been made anew, and the state in Redis needs what "
                    f"the old one held: {START_AFRESH}"
                )
        self.topics = topics
        if before.input.matches(topics.input):
            return None
        left = FormerInput(before.input, self.received, self.intake)
        again = next((one for one in self.former if one.topic.matches(topics.input)), None)
        _, self.received, self.intake = again or FormerInput(topics.input, {}, {})
        self.former = [one for one in (*self.former, left) if one is not again and any(one[1:])]
        return left.topic if any(left[1:]) else None

    def received_from(self, topic: Topic | None) -> dict[int, Source]:
        """What has reached this partition from that input, now or formerly."""
        if self.topics is None:
            return self.received
        topic = topic or self.topics.first_input
        for one in self.former:
            if one.topic.matches(topic):
                return one.received
        if self.topics.input.matches(topic):
            return self.received
        self.former.append(FormerInput(topic, {}, {}))
        return self.former[-1].received


_PLACES = 1 << 24


def position_of(offset: int) -> int:
    """A position counts events: each record has room for this many."""
    return offset * _PLACES


def offset_of(position: int) -> int:
    return position // _PLACES


def ranking_digest(top: object) -> str:
    return hashlib.sha256(msgspec.json.encode(top)).hexdigest()[:16]


def folder_cursor(settings: Settings) -> Changes:
    """A state folder has no offsets: its cursor says only how it was last judged."""
    cursor = Cursor(judging=Judging.of(settings))
    changes = Changes()
    changes.put("meta", [b"cursor"], [msgspec.json.encode(cursor)])
    return changes

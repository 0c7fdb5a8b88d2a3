"""The most central vertices, as the ranking topic, the CLI and the HTTP API give them."""

from collections.abc import Iterable
from typing import TypedDict

from sketches.balls.centrality import Measure, exact_top
from sketches.balls.ranking import Ranked
from stream_app.clock import rfc3339
from stream_app.graph.stored import EdgeList, StoredGraph
from stream_app.queries import harmonic


class Place(TypedDict):
    vertex: str
    score: float


class Top(TypedDict):
    time: str | None
    """That of the latest event."""
    top: list[Place]


class Ranking(Top):
    harmonic: list[Place]
    """Empty until the first search has ended, and on a graph that is too large."""
    harmonic_time: str | None


class Measured(TypedDict):
    measure: Measure
    top: list[Place]


class ExactTop(Top):
    measure: Measure


def live(graph: StoredGraph, count: int) -> Top:
    return Top(time=_latest(graph), top=places(graph.top(count)))


def as_kept(graph: StoredGraph, count: int) -> Ranking:
    """Both rankings as a runner last stored them."""
    return _joined(live(graph, count), harmonic.kept(graph), count)


def completed(graph: StoredGraph, count: int, current: bool = False) -> Ranking:
    """As `as_kept`, but it searches if what is kept is too short, or not `current` as asked."""
    counts, found = graph.counts(), harmonic.kept(graph)
    length = harmonic.length_for(count)
    if harmonic.left_out(counts):
        found = None
    elif (
        not found or found.length < length or (current and found.stamp != harmonic.Stamp.of(counts))
    ):
        found = harmonic.search(graph, length)
    return _joined(live(graph, count), found, count)


def exact(graph: StoredGraph, count: int, measure: Measure) -> ExactTop:
    time = _latest(graph)
    return ExactTop(time=time, **measured(graph.edges(), graph.settings.directed, count, measure))


def measured(edges: EdgeList, directed: bool, count: int, measure: Measure) -> Measured:
    found = exact_top(edges.names, edges.senders, edges.recipients, directed, count, measure)
    return Measured(measure=measure, top=places(found))


def places(ranked: Iterable[Ranked]) -> list[Place]:
    return [Place(vertex=vertex, score=score) for vertex, score in ranked]


def _joined(top: Top, found: harmonic.Harmonic | None, count: int) -> Ranking:
    time = found.stamp.time if found else None
    return Ranking(
        **top,
        harmonic=places(found.top[:count] if found else ()),
        harmonic_time=None if time is None else rfc3339(time),
    )


def _latest(graph: StoredGraph) -> str | None:
    times = [c.last_time for c in graph.counts() if c.last_time is not None]
    return rfc3339(max(times)) if times else None

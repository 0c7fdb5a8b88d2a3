"""What a stored graph has taken in so far."""

import dataclasses
from typing import TypedDict

from stream_app.clock import rfc3339
from stream_app.graph.progress import Counts, Cursor
from stream_app.graph.stored import StoredGraph
from stream_app.queries import harmonic
from stream_app.spam.warm_up import warming_up


class Totals(TypedDict):
    events: int
    late: int
    vertices: int
    edges: int
    bursts: int
    alerts: int
    dead_letters: int
    first_time: str | None
    last_time: str | None
    warm_up: str | None
    harmonic_left_out: str | None


class Status(Totals):
    """What `hopwatch status` prints."""

    lag: int
    workers: int
    unowned_partitions: int
    at_rest: bool


def totals(graph: StoredGraph, progress: list[tuple[Counts, Cursor]]) -> Totals:
    counts = [counts for counts, _ in progress]
    first = min((c.first_time for c in counts if c.first_time is not None), default=None)
    last = max((c.last_time for c in counts if c.last_time is not None), default=None)
    if judging := next((cursor.judging for _, cursor in progress if cursor.judging), None):
        graph = StoredGraph(graph.store, dataclasses.replace(graph.settings, **judging._asdict()))
    return Totals(
        events=sum(c.events for c in counts),
        late=sum(c.late for c in counts),
        vertices=sum(c.vertices for c in counts),
        edges=sum(c.edges for c in counts),
        bursts=sum(c.bursts for c in counts),
        alerts=sum(c.alerts for c in counts),
        dead_letters=sum(cursor.dead_letters for _, cursor in progress),
        first_time=None if first is None else rfc3339(first),
        last_time=None if last is None else rfc3339(last),
        warm_up=warming_up(graph.history(last or 0), last or 0, graph.settings),
        harmonic_left_out=harmonic.left_out(counts),
    )

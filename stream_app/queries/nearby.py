"""Whom a vertex will write to next, and who is like it. Both read only what lies around it.

Every read has a budget, so the cost depends neither on the graph's size nor on its hubs'.
"""

from typing import NamedTuple, Protocol, TypedDict

import numpy as np

from sketches.balls.ranking import contenders
from sketches.graph.compiled import Floats, Ints, Words
from stream_app.graph.links import Neighbours
from stream_app.graph.stored import StoredGraph
from stream_app.reading.ids import normalise_id

MOST_CONTACTS = 1024
"""The vertices whose neighbours one step reads."""
MOST_PATHS = 32_768
"""The neighbours that it reads of them all."""
MOST_COMPARED = 8192
MUTUAL_SHOWN = 20

_FARTHEST_OVERLAP = 4


class Suggestion(TypedDict):
    vertex: str
    score: float
    """The sum of 1/degree over the mutual contacts."""
    mutual_count: int
    mutual: list[str]
    """Those with the fewest contacts first, since they say the most."""


class Lookalike(TypedDict):
    vertex: str
    jaccard: float


class Lists(Protocol):
    def names(self, keys: Words) -> list[str | None]: ...

    def neighbours_of(
        self, keys: Words, most: int | None = None, written_to: bool = False
    ) -> Neighbours: ...


class _Step(NamedTuple):
    """Edge i leads from `starts[i]`, which has `degrees[i]` neighbours, to `ends[i]`."""

    starts: Words
    degrees: Ints
    ends: Words

    def only(self, chosen: Ints) -> "_Step":
        return _Step(self.starts[chosen], self.degrees[chosen], self.ends[chosen])


def next_contacts(graph: StoredGraph, vertex: str, count: int) -> list[Suggestion]:
    return suggest(graph, graph.known_keys([normalise_id(vertex)]), count, graph.settings.directed)


def suggest(graph: Lists, key: Words, count: int, directed: bool) -> list[Suggestion]:
    """By resource allocation (Zhou, Lü and Zhang 2009): each contact shares one vote equally
    among its own contacts, so a colleague's counts for more than a newsletter's.

    Of equal scores the better connected goes first, as the likelier to gain a link.
    """
    contacts, linked = _contacts(graph, key, directed)
    step = _step(graph, contacts)
    step = step.only(np.flatnonzero(~np.isin(step.ends, linked)))
    # In a fixed order, so that equal sets of contacts give equal sums.
    step = step.only(np.lexsort((step.starts, step.degrees, step.ends)))
    keys, starts, sizes = np.unique(step.ends, return_index=True, return_counts=True)
    if not len(keys):
        return []
    scores = np.add.reduceat(1 / step.degrees, starts).round(12)
    high = contenders(scores, count)
    high = high[_highest(scores[high], max(count, MOST_CONTACTS))]
    degrees = graph.neighbours_of(keys[high], 1).degrees
    order = sorted(
        (-scores[at], -degree, name, at)
        for at, degree, name in zip(high, degrees, graph.names(keys[high]), strict=True)
        if name is not None
    )[:count]

    shown = [step.starts[starts[at] :][: min(sizes[at], MUTUAL_SHOWN)] for *_, at in order]
    named = np.unique(np.concatenate([key, *shown]))
    names = dict(zip(named.tolist(), graph.names(named), strict=True))
    return [
        Suggestion(
            vertex=name,
            score=float(scores[at]),
            mutual_count=int(sizes[at]),
            mutual=list(filter(None, map(names.get, mutual.tolist()))),
        )
        for (_, _, name, at), mutual in zip(order, shown, strict=True)
    ]


def similar(graph: StoredGraph, vertex: str, count: int) -> list[Lookalike]:
    """The vertices not linked to this one whose balls are most like its own, of those near it."""
    key = graph.known_keys([normalise_id(vertex)])
    keys = _near(graph, key)
    rows = np.arange(len(keys) + 1, dtype=np.int32)
    scores = graph.balls(np.append(key, keys)).table.jaccard(0, rows[1:])
    high = contenders(scores, count)
    named = zip(graph.names(keys[high]), scores[high].tolist(), strict=True)
    order = sorted((-score, name) for name, score in named if score and name is not None)
    return [Lookalike(vertex=name, jaccard=-score) for score, name in order[:count]]


def _near(graph: StoredGraph, key: Words) -> Words:
    """Strangers, nearest first, until there are enough or their balls can no longer overlap.

    Two neighbours of one vertex both have all its neighbours in their balls. So where there are
    too many, those that share the largest neighbours are taken.
    """
    frontier, linked = _contacts(graph, key, graph.settings.directed)
    seen, found = np.append(frontier, key), np.setdiff1d(frontier, linked)[:MOST_COMPARED]
    for _ in range(1, _FARTHEST_OVERLAP):
        if not len(frontier) or len(found) == MOST_COMPARED:
            break
        step = _step(graph, frontier)
        step = step.only(np.flatnonzero(~np.isin(step.ends, seen)))
        keys, positions = np.unique(step.ends, return_inverse=True)
        shared = np.bincount(positions, step.degrees, len(keys)).astype(np.float64)
        frontier = keys[_highest(shared, MOST_COMPARED - len(found))]
        seen, found = np.append(seen, frontier), np.append(found, frontier)
    return found


def _contacts(graph: Lists, key: Words, directed: bool) -> tuple[Words, Words]:
    """Its neighbours in either direction, lowest key first; and those that cannot be an answer."""
    contacts = np.sort(graph.neighbours_of(key).keys.values)
    linked = graph.neighbours_of(key, written_to=True).keys.values if directed else contacts
    return contacts, np.append(linked, key)


def _step(graph: Lists, keys: Words) -> _Step:
    """From the first of these keys. Small vertices are read whole, and hubs share what is left."""
    keys = keys[:MOST_CONTACTS]
    degrees = np.sort(graph.neighbours_of(keys, 1).degrees)
    shares = (MOST_PATHS - np.cumsum(degrees) + degrees) // np.arange(len(keys), 0, -1)
    cut = shares[degrees > shares]
    degrees, ends = graph.neighbours_of(keys, int(cut[0]) if len(cut) else MOST_PATHS)
    return _Step(keys.repeat(ends.lengths), degrees.repeat(ends.lengths), ends.values)


def _highest(scores: Floats, count: int) -> Ints:
    """Ties keep their order, which is that of the keys: a fair draw, and the same every time."""
    return np.argsort(-scores, kind="stable")[:count]

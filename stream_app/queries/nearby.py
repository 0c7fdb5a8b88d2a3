"""Whom a vertex will write to next, and who is like it. Both read only what lies around it.

Beyond the vertex's own list every read has a budget, so a hub nearby costs little.
"""

from typing import Protocol, TypedDict

import numpy as np

from sketches.balls.ranking import contenders
from sketches.graph.arrays import Ragged, distinct
from sketches.graph.compiled import Floats, Ints, Words
from stream_app.graph.links import Neighbours
from stream_app.graph.stored import StoredGraph
from stream_app.reading.ids import normalise_id

MOST_CONTACTS = 2048
"""The vertices whose neighbours one step reads."""
MOST_PATHS = 65_536
"""The neighbours that it reads of them all."""
MOST_COMPARED = 4096
MUTUAL_SHOWN = 20

_SHORTLIST = 256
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


def next_contacts(graph: StoredGraph, vertex: str, count: int) -> list[Suggestion]:
    return suggest(graph, graph.known_keys([normalise_id(vertex)]), count, graph.settings.directed)


def suggest(graph: Lists, key: Words, count: int, directed: bool) -> list[Suggestion]:
    """By resource allocation (Zhou, Lü and Zhang 2009): each contact shares one vote equally
    among its own contacts, so a colleague's counts for more than a newsletter's.

    Of equal scores the better connected goes first, as the likelier to gain a link.
    """
    contacts, linked = _contacts(graph, key, directed)
    contacts = contacts[:MOST_CONTACTS]
    degrees, lists = _read(graph, contacts)
    votes = 1 / np.maximum(degrees, 1)
    strange = ~np.isin(lists.values, linked)
    voters = _owners(lists)[strange]
    keys, chosen = np.unique(lists.values[strange], return_inverse=True)
    best = np.sort(_highest(np.bincount(chosen, votes[voters]), max(2 * count, _SHORTLIST)))
    if not len(best):
        return []

    # A hub's sample may lack a candidate, whose own list then shows the link.
    own_degrees, own = _read(graph, keys[best])
    listed, known = np.isin(chosen, best), np.isin(own.values, contacts)
    places = np.append(np.searchsorted(best, chosen[listed]), _owners(own)[known])
    voters = np.append(voters[listed], np.searchsorted(contacts, own.values[known]))
    places, voters = np.divmod(distinct(places * len(contacts) + voters), len(contacts))
    # Rounded, so that the order of a sum does not decide a tie.
    scores = np.bincount(places, votes[voters]).round(12).tolist()
    order = sorted(
        (-scores[place], -own_degrees[place], name, place)
        for place, name in enumerate(graph.names(keys[best]))
        if name is not None
    )[:count]

    names = graph.names(contacts)
    found = []
    for _, _, name, place in order:
        theirs = voters[slice(*np.searchsorted(places, [place, place + 1]))].tolist()
        mutual = sorted((degrees[at], other) for at in theirs if (other := names[at]) is not None)
        shown = [other for _, other in mutual[:MUTUAL_SHOWN]]
        found.append(
            Suggestion(vertex=name, score=scores[place], mutual_count=len(mutual), mutual=shown)
        )
    return found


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
        degrees, lists = _read(graph, frontier[: MOST_CONTACTS // 4])
        new = ~np.isin(lists.values, seen)
        keys, positions = np.unique(lists.values[new], return_inverse=True)
        shared = np.bincount(positions, degrees[_owners(lists)[new]])
        frontier = keys[_highest(shared, MOST_COMPARED - len(found))]
        seen, found = np.append(seen, frontier), np.append(found, frontier)
    return found


def _contacts(graph: Lists, key: Words, directed: bool) -> tuple[Words, Words]:
    """Its neighbours in either direction, lowest key first; and those that cannot be an answer."""
    contacts = np.sort(graph.neighbours_of(key).keys.values)
    linked = graph.neighbours_of(key, written_to=True).keys.values if directed else contacts
    return contacts, np.append(linked, key)


def _read(graph: Lists, keys: Words) -> Neighbours:
    """Small vertices are read whole, and hubs share what is left of the budget."""
    degrees = np.sort(graph.neighbours_of(keys, 1).degrees)
    shares = (MOST_PATHS - np.cumsum(degrees) + degrees) // np.arange(len(keys), 0, -1)
    cut = shares[degrees > shares]
    return graph.neighbours_of(keys, int(cut[0]) if len(cut) else MOST_PATHS)


def _owners(lists: Ragged) -> Ints:
    return np.arange(len(lists.lengths)).repeat(lists.lengths)


def _highest(scores: Floats | Ints, count: int) -> Ints:
    """Ties keep their order, which is that of the keys: a fair draw, and the same every time."""
    return np.argsort(-scores, kind="stable")[:count]

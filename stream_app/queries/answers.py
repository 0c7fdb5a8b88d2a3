"""Questions about given vertices of a stored graph, for the CLI and the HTTP API."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from sketches.balls.overlap import BallGroup
from sketches.graph.edges import NEVER
from sketches.index.subsets import density
from stream_app.errors import InputError
from stream_app.graph import links
from stream_app.graph.stored import StoredGraph
from stream_app.reading.ids import normalise_id


class Size(TypedDict):
    vertex: str
    one_hop: int
    two_hop: int
    low: int
    high: int


class Union(TypedDict):
    vertices: int
    union: int
    low: int
    high: int


class Intersection(TypedDict):
    u: str
    v: str
    intersection: int
    low: int
    high: int


class Jaccard(TypedDict):
    u: str
    v: str
    jaccard: float
    low: float
    high: float


class Clustering(TypedDict):
    vertices: int
    links: int
    clustering: float
    upper_bound: float


def size(graph: StoredGraph, vertices: Sequence[str]) -> list[Size]:
    names, group = _group(graph, vertices)
    return [
        Size(vertex=name, one_hop=degree + 1, two_hop=round(two), low=round(low), high=round(high))
        for name, degree, (two, low, high) in zip(
            names, group.degrees.tolist(), group.sizes(), strict=True
        )
    ]


def union(graph: StoredGraph, vertices: Sequence[str]) -> Union:
    names, group = _group(graph, vertices)
    value, low, high = map(round, group.union())
    return Union(vertices=len(set(names)), union=value, low=low, high=high)


def intersection(graph: StoredGraph, u: str, v: str) -> Intersection:
    (u, v), group = _group(graph, [u, v])
    value, low, high = map(round, group.intersection())
    return Intersection(u=u, v=v, intersection=value, low=low, high=high)


def jaccard(graph: StoredGraph, u: str, v: str) -> Jaccard:
    (u, v), group = _group(graph, [u, v])
    value, low, high = group.jaccard()
    return Jaccard(u=u, v=v, jaccard=value, low=low, high=high)


def clustering(graph: StoredGraph, vertices: Sequence[str]) -> Clustering:
    names = list(dict.fromkeys(map(normalise_id, vertices)))
    if len(names) < 2:
        raise InputError("clustering needs at least two different vertices")
    [found] = links.find_links(graph, [graph.known_keys(names)], [NEVER - 1])
    return Clustering(
        vertices=len(names),
        links=len(found.pairs),
        clustering=density(len(found.pairs), len(names)),
        upper_bound=density(found.upper_bound, len(names)),
    )


def _group(graph: StoredGraph, vertices: Sequence[str]) -> tuple[list[str], BallGroup]:
    names = list(map(normalise_id, vertices))
    balls = graph.balls(graph.known_keys(names))
    rows = np.arange(len(names), dtype=np.int32)
    return names, BallGroup(graph.sketch, balls.table, rows, balls.degrees)

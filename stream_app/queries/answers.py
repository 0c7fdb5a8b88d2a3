"""Questions about a stored graph. Answers are plain values, for the CLI and the HTTP API."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketches.balls.centrality import Measure, exact_top
from sketches.balls.overlap import BallGroup, Estimate
from sketches.balls.ranking import contenders
from sketches.graph.edges import NEVER
from sketches.index.subsets import density
from stream_app.clock import rfc3339
from stream_app.errors import InputError
from stream_app.graph import links
from stream_app.graph.stored import EdgeList, StoredGraph
from stream_app.reading.ids import normalise_id

Answer = dict[str, Any]


def size(graph: StoredGraph, vertices: Sequence[str]) -> list[Answer]:
    names, group = _group(graph, vertices)
    return [
        {"vertex": name, "one_hop": degree + 1} | _counted("two_hop", two_hop)
        for name, degree, two_hop in zip(names, group.degrees.tolist(), group.sizes(), strict=True)
    ]


def union(graph: StoredGraph, vertices: Sequence[str]) -> Answer:
    names, group = _group(graph, vertices)
    return {"vertices": len(set(names))} | _counted("union", group.union())


def intersection(graph: StoredGraph, u: str, v: str) -> Answer:
    (u, v), group = _group(graph, [u, v])
    return {"u": u, "v": v} | _counted("intersection", group.intersection())


def jaccard(graph: StoredGraph, u: str, v: str) -> Answer:
    (u, v), group = _group(graph, [u, v])
    value, low, high = group.jaccard()
    return {"u": u, "v": v, "jaccard": value, "low": low, "high": high}


def similar(graph: StoredGraph, vertex: str, count: int) -> list[Answer]:
    """The vertices not linked to this one whose balls are most like its own. It reads all balls."""
    key = graph.known_keys([normalise_id(vertex)])
    own, linked = graph.balls(key).table, np.append(graph.neighbours(key), key)
    keys, scores = key[:0], np.zeros(0)
    for balls in graph.all_balls():
        rows = np.arange(len(balls.keys) + 1, dtype=np.int32)
        balls.table.reserve(len(rows))
        balls.table.merge(rows[-1:], own, rows[:1])
        similarity = balls.table.jaccard(int(rows[-1]), rows[:-1])
        alike = (similarity > 0) & ~np.isin(balls.keys, linked)
        keys, scores = np.append(keys, balls.keys[alike]), np.append(scores, similarity[alike])
        high = contenders(scores, count)
        keys, scores = keys[high], scores[high]
    named = zip(graph.names(keys), scores.tolist(), strict=True)
    order = sorted((-score, name) for name, score in named if name is not None)
    return [{"vertex": name, "jaccard": -score} for score, name in order[:count]]


def clustering(graph: StoredGraph, vertices: Sequence[str]) -> Answer:
    names = list(dict.fromkeys(map(normalise_id, vertices)))
    if len(names) < 2:
        raise InputError("clustering needs at least two different vertices")
    [found] = links.find_links(graph, [graph.known_keys(names)], [NEVER - 1])
    return {
        "vertices": len(names),
        "links": len(found.pairs),
        "clustering": density(len(found.pairs), len(names)),
        "upper_bound": density(found.upper_bound, len(names)),
    }


def top(graph: StoredGraph, count: int, exact: Measure | None = None) -> Answer:
    """The live ranking, or the true one by that measure. `time` is that of the latest event."""
    times = [counts.last_time for counts, _ in graph.progress() if counts.last_time is not None]
    answer = {"time": rfc3339(max(times)) if times else None}
    if exact:
        return answer | exact_ranking(graph.edges(), graph.settings.directed, count, exact)
    return answer | {"top": [entry._asdict() for entry in graph.top(count)]}


def exact_ranking(edges: EdgeList, directed: bool, count: int, measure: Measure) -> Answer:
    found = exact_top(edges.names, edges.senders, edges.recipients, directed, count, measure)
    return {"measure": measure, "top": [entry._asdict() for entry in found]}


def _group(graph: StoredGraph, vertices: Sequence[str]) -> tuple[list[str], BallGroup]:
    names = list(map(normalise_id, vertices))
    balls = graph.balls(graph.known_keys(names))
    rows = np.arange(len(names), dtype=np.int32)
    return names, BallGroup(graph.sketch, balls.table, rows, balls.degrees)


def _counted(name: str, estimate: Estimate) -> Answer:
    value, low, high = map(round, estimate)
    return {name: value, "low": low, "high": high}

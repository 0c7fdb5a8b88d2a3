"""Questions about a stored graph. Answers are plain values, for the CLI and the HTTP API."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketches.edges import NEVER
from sketches.lazy import two_hop_sizes
from stream_app.clock import rfc3339
from stream_app.errors import InputError
from stream_app.reading.ids import normalise_id
from stream_app.stages import links
from stream_app.state.graph import StoredGraph

Answer = dict[str, Any]


def size(graph: StoredGraph, vertices: Sequence[str]) -> list[Answer]:
    names = list(map(normalise_id, vertices))
    balls = graph.balls(graph.known_keys(names))
    sizes = two_hop_sizes(balls.table.sizes(np.arange(len(names), dtype=np.int32)), balls.degrees)
    return [
        {"vertex": name, "one_hop": degree + 1, "two_hop": round(two_hop)}
        for name, degree, two_hop in zip(names, balls.degrees.tolist(), sizes.tolist(), strict=True)
    ]


def jaccard(graph: StoredGraph, u: str, v: str) -> Answer:
    names = [normalise_id(u), normalise_id(v)]
    table = graph.balls(graph.known_keys(names)).table
    similarity = float(table.jaccard(0, np.array([1], np.int32))[0])
    return {"u": names[0], "v": names[1], "jaccard": similarity}


def clustering(graph: StoredGraph, vertices: Sequence[str]) -> Answer:
    names = list(dict.fromkeys(map(normalise_id, vertices)))
    if len(names) < 2:
        raise InputError("clustering needs at least two different vertices")
    [found] = links.find_links(graph, [graph.known_keys(names)], [NEVER - 1])
    return {
        "vertices": len(names),
        "links": len(found.pairs),
        "clustering": links.clustering(len(found.pairs), len(names)),
        "upper_bound": links.clustering(found.upper_bound, len(names)),
    }


def top(graph: StoredGraph, count: int) -> Answer:
    """`time` is that of the latest event applied."""
    times = [counts.last_time for counts, _ in graph.progress() if counts.last_time is not None]
    return {
        "time": rfc3339(max(times)) if times else None,
        "top": [entry._asdict() for entry in graph.top(count)],
    }

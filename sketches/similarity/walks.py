"""Random self-avoiding walks: the `base` sampler, and a forecast of what exact counting costs.

A walk that had c1, c2, ... vertices to choose from stands for c1 * c2 * ... paths
(Knuth, 1975). Without that weight, paths through hubs would be all but ignored.
"""

import numpy as np
from numpy.random import Generator

from sketches.graph.compiled import Floats, Rows, kernel
from sketches.similarity.graph import Adjacency, first_at_least

_FORECAST_WALKS = 4096


def draw_walks(
    graph: Adjacency, q: int, members: Rows, count: int, random: Generator
) -> tuple[Rows, Floats]:
    """Those of `count` walks that reach q vertices, and how many paths each stands for."""
    paths, choices = _walk(graph, members, random.random((count, q)))
    weights = choices.prod(axis=1) / count
    return paths[weights > 0], weights[weights > 0]


def forecast_steps(graph: Adjacency, q: int, members: Rows) -> float:
    """About how many steps a `Census` of this group takes; the same whatever the user's seed."""
    _, choices = _walk(graph, members, np.random.default_rng(0).random((_FORECAST_WALKS, q)))
    choices[:, -1] = np.minimum(choices[:, -1], len(graph.first) - 1)
    return float(choices.cumprod(axis=1).sum() / _FORECAST_WALKS)


@kernel
def _walk(graph: Adjacency, members: Rows, chance: Floats) -> tuple[Rows, Floats]:
    """Paths and the number of choices at each step, 0 from a dead end on; all (walks, q)."""
    starts, neighbours, _, _ = graph
    count, q = chance.shape
    paths, choices = np.zeros((count, q), np.int32), np.zeros((count, q))
    barred = np.empty(q, np.int64)
    for walk in range(count):
        paths[walk, 0] = members[int(chance[walk, 0] * len(members))]
        choices[walk, 0] = len(members)
        for step in range(1, q):
            begin, end = starts[paths[walk, step - 1]], starts[paths[walk, step - 1] + 1]
            visited = 0
            for earlier in range(step - 1):
                arc = first_at_least(neighbours, begin, end, paths[walk, earlier])
                if arc < end and neighbours[arc] == paths[walk, earlier]:
                    barred[visited] = arc
                    visited += 1
            free = end - begin - visited
            if not free:
                break
            # Draw among the first `free` arcs; a barred one gives way to a free one beyond them.
            arc = begin + int(chance[walk, step] * free)
            position = 0
            while position < visited:
                if barred[position] == arc:
                    arc, position = begin + free + position, 0
                else:
                    position += 1
            paths[walk, step], choices[walk, step] = neighbours[arc], free
    return paths, choices

"""How many paths into a group spell a given string: the counting half of `f-count`.

A search that follows the string's labels gives the exact number. Where that would take too
long, the string's walks are counted instead, which is one pass over the edges, and random
probes measure what share of them visit no vertex twice.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sketches.graph.compiled import Floats, Ints, Rows, kernel
from sketches.similarity.cores import Spread
from sketches.similarity.graph import Adjacency, count_visited, first_at_least, is_among

_STEPS_IN_ALL = 2**25
_FEWEST_STEPS, _MOST_STEPS = 2**12, 2**20
_FEWEST_PROBES, _PROBES_A_DRAW, _MOST_PROBES = 24, 8, 4096
_PIECES = 64


class StringCounter:
    def __init__(self, graph: Adjacency, spread: Spread) -> None:
        self._graph, self._spread = graph, spread
        self._arcs = _arcs_by_label(graph)

    def count(
        self,
        groups: Sequence[Rows],
        strings: Rows,
        drawn: Ints,
        seed: Sequence[int],
        report: Callable[[float], None],
    ) -> tuple[Floats, Floats]:
        """Counts and their variances (0 where exact), both of shape (groups, strings).

        `drawn` says how often each string was drawn: the commoner, the more probes it gets.
        """
        graph, (size, q) = self._graph, strings.shape
        counts, variances = np.zeros((2, len(groups), size))
        most_steps = min(max(_STEPS_IN_ALL // size, _FEWEST_STEPS), _MOST_STEPS)
        probes_wanted = np.minimum(_FEWEST_PROBES + _PROBES_A_DRAW * drawn, _MOST_PROBES)

        def count_piece(low: int, high: int) -> None:
            for group, members in enumerate(groups):
                _search_all(graph, members, strings[low:high], most_steps, counts[group, low:high])
            random = np.random.default_rng([*seed, low])
            for index in low + np.flatnonzero((counts[:, low:high] < 0).any(axis=0)):
                walks = _count_walks(graph, *self._arcs, strings[index])
                for group in np.flatnonzero(counts[:, index] < 0).tolist():
                    chance = random.random((probes_wanted[index], q))
                    probes = _probe(graph, groups[group], strings[index], walks, chance)
                    counts[group, index] = probes.mean()
                    variances[group, index] = probes.var(ddof=1) / len(probes)

        for done in self._spread(count_piece, [*range(0, size, -(-size // _PIECES)), size]):
            report(done / size)
        return counts, variances


@kernel
def _of_label(vertices: Rows, begin: int, end: int, first: Ints, label: int) -> tuple[int, int]:
    """The part of the sorted `vertices[begin:end]` that has this label."""
    begin = first_at_least(vertices, begin, end, first[label])
    return begin, first_at_least(vertices, begin, end, first[label + 1])


@kernel
def _search_all(
    graph: Adjacency, members: Rows, strings: Rows, most_steps: int, counts: Floats
) -> None:
    """Write the exact count of each string, or -1 where it takes more than `most_steps`."""
    starts, neighbours, _, first = graph
    q = strings.shape[1]
    path, arcs, ends = np.empty(q, np.int32), np.empty(q, np.int64), np.empty(q, np.int64)
    for index in range(len(strings)):
        arcs[0], ends[0] = _of_label(members, 0, len(members), first, strings[index, 0])
        depth = steps = paths = 0
        if q == 1:
            depth, paths = -1, ends[0] - arcs[0]
        while depth >= 0 and steps <= most_steps:
            if arcs[depth] == ends[depth]:
                depth -= 1
                continue
            vertex = neighbours[arcs[depth]] if depth else members[arcs[depth]]
            arcs[depth] += 1
            steps += 1
            if is_among(vertex, path, depth):
                continue
            path[depth] = vertex
            label = strings[index, depth + 1]
            begin, end = _of_label(neighbours, starts[vertex], starts[vertex + 1], first, label)
            if depth == q - 2:
                paths += end - begin - count_visited(neighbours, begin, end, path, depth)
            else:
                depth += 1
                arcs[depth], ends[depth] = begin, end
        counts[index] = paths if depth < 0 else -1


@kernel
def _arcs_by_label(graph: Adjacency) -> tuple[Rows, Rows]:
    """Tails and heads of all arcs, sorted by the head's label and then by the tail."""
    starts, neighbours, label, first = graph
    tails, heads = np.empty_like(neighbours), np.empty_like(neighbours)
    free = np.empty_like(first)
    for code in range(len(first)):
        free[code] = starts[first[code]]
    for tail in range(len(label)):
        for arc in range(starts[tail], starts[tail + 1]):
            code = label[neighbours[arc]]
            tails[free[code]], heads[free[code]] = tail, neighbours[arc]
            free[code] += 1
    return tails, heads


@kernel
def _count_walks(graph: Adjacency, tails: Rows, heads: Rows, string: Rows) -> Floats:
    """`[i, v]` counts the walks that spell `string[i:]` from the v-th vertex of `string[i]`."""
    starts, _, _, first = graph
    widest = 0
    for label in string:
        widest = max(widest, first[label + 1] - first[label])
    walks = np.zeros((len(string), widest))
    walks[-1] = 1
    for step in range(len(string) - 2, -1, -1):
        label, following = string[step], string[step + 1]
        begin, end = starts[first[following]], starts[first[following + 1]]
        begin, end = _of_label(tails, begin, end, first, label)
        first_tail, first_head = first[label], first[following]
        for arc in range(np.uint64(begin), np.uint64(end)):
            tail, head = np.uint64(tails[arc] - first_tail), np.uint64(heads[arc] - first_head)
            walks[step, tail] += walks[step + 1, head]
    return walks


@kernel
def _probe(graph: Adjacency, members: Rows, string: Rows, walks: Floats, chance: Floats) -> Floats:
    """An unbiased estimate of the string's count for each row of `chance` (probes, q).

    A probe steps to unvisited vertices only, in proportion to their walks, and its estimate
    shrinks by the share of walks that it had to pass over.
    """
    starts, neighbours, _, first = graph
    estimates = np.empty(len(chance))
    path, running = np.empty(len(string), np.int32), np.empty(walks.shape[1])
    for probe in range(len(chance)):
        estimate, vertices, begin, end = 1.0, members, 0, len(members)
        for step, label in enumerate(string):
            begin, end = _of_label(vertices, begin, end, first, label)
            if step == len(string) - 1:
                estimate *= end - begin - count_visited(vertices, begin, end, path, step)
                break
            total = _add_up(vertices[begin:end], first[label], walks[step], path[:step], running)
            if not total:
                estimate = 0.0
                break
            wanted = (1 - chance[probe, step]) * total
            vertex = path[step] = vertices[begin + first_at_least(running, 0, end - begin, wanted)]
            estimate *= total / walks[step, vertex - first[label]]
            vertices, begin, end = neighbours, starts[vertex], starts[vertex + 1]
        estimates[probe] = estimate
    return estimates


@kernel
def _add_up(vertices: Rows, first: int, walks: Floats, visited: Rows, running: Floats) -> float:
    """The running sum of `walks[v - first]` over the sorted `vertices` that are not `visited`."""
    total, position = 0.0, 0
    while position < len(vertices):
        stop = len(vertices)
        for vertex in visited:
            at = first_at_least(vertices, position, stop, vertex)
            if at < stop and vertices[at] == vertex:
                stop = at
        for arc in range(np.uint64(position), np.uint64(stop)):
            total += walks[np.uint64(vertices[arc] - first)]
            running[arc] = total
        if stop < len(vertices):
            running[stop] = total
        position = stop + 1
    return total

"""Colour coding (Alon, Yuster and Zwick, 1994): count colourful paths, then draw them evenly.

A path whose q vertices have q different colours cannot visit a vertex twice, so such paths
can be counted by their sets of colours alone. Each simple path is colourful with the same
chance, q!/q^q, so samples pooled over many colourings are samples of all simple paths.
"""

import math
from functools import partial

import numpy as np
from numpy.random import Generator

from sketches.graph.compiled import Bytes, Floats, Ints, Rows, kernel
from sketches.similarity.cores import CORES, Spread
from sketches.similarity.graph import Adjacency, first_at_least

_FEWEST_COLOURINGS, _MOST_COLOURINGS = 24, 512
_ADDITIONS_WANTED = 2**29
_ADDITIONS_A_PIECE = 2**21


def table_bytes(vertices: int, q: int) -> int:
    """A count for each vertex and set of colours, and the index of those sets."""
    return (8 * vertices + 8 * q + 32) << q


def colourings_for(graph: Adjacency, q: int) -> int:
    """More colourings give a smaller error, so a graph gets as many as are cheap for it."""
    return min(max(_ADDITIONS_WANTED // _additions(graph, q), _FEWEST_COLOURINGS), _MOST_COLOURINGS)


def _additions(graph: Adjacency, q: int) -> int:
    return (len(graph.neighbours) + len(graph.label)) << q


class ColourTable:
    """`levels[i][v, s]` counts the paths of i + 1 vertices that end in v and use colour set s.

    Sets are numbered within their size. Counts are 64-bit floats, which no graph overflows:
    even 2^31 vertices have fewer than 2^992 paths of 32.
    """

    def __init__(self, graph: Adjacency, q: int) -> None:
        self._graph = graph
        self._colourful_share = math.factorial(q) / q**q
        self._without = _sets_without(q)
        self.colours: Bytes = np.zeros(len(graph.label), np.uint8)
        self.levels = [np.empty((len(graph.label), math.comb(q, i + 1))) for i in range(q)]
        pieces = min(_additions(graph, q) // _ADDITIONS_A_PIECE, 2 * CORES) or 1
        work = graph.starts + 4 * np.arange(len(graph.starts))
        self._bounds = np.searchsorted(work, np.linspace(0, work[-1], pieces + 1)).tolist()

    def recolour(self, random: Generator, spread: Spread) -> None:
        """Colour the graph afresh and fill the table, in place."""
        q = len(self.levels)
        self.colours = random.integers(q, size=len(self.colours), dtype=np.uint8)
        np.take(np.eye(q), self.colours, axis=0, out=self.levels[0], mode="clip")
        for level in range(1, q):
            known = self._graph, self.colours, self._without[level]
            if level == 1:
                fill = partial(_count_edges, *known, self.levels[1])
            else:
                fill = partial(_extend, *known, self.levels[level - 1], self.levels[level])
            list(spread(fill, self._bounds))

    def draw(self, members: Rows, count: int, random: Generator) -> tuple[Rows, Floats]:
        """Colourful paths read from `members` outwards, and how many paths each stands for."""
        q = len(self.levels)
        running = np.cumsum(self.levels[-1][members, 0])
        if not running[-1]:
            return np.empty((0, q), np.int32), np.empty(0)
        chance = 1 - random.random((q, count))
        paths = np.empty((count, q), np.int32)
        paths[:, 0] = members[np.searchsorted(running, chance[0] * running[-1])]
        sets = np.zeros(count, np.int64)
        for step in range(1, q):
            ends = paths[:, step - 1].astype(np.int64)
            sets = self._without[q - step][self.colours[ends], sets]
            order = np.argsort(ends << 32 | sets)
            counts = self.levels[q - step - 1]
            paths[:, step] = _step(self._graph, counts, ends, sets, order, chance[step])
        return paths, np.full(count, running[-1] / self._colourful_share / count)


def _sets_without(q: int) -> list[Ints]:
    """`[i][c, s]` is set s of i + 1 colours less colour c, or -1 where s does not hold c."""
    masks = np.arange(1 << q)
    by_size = [masks[np.bitwise_count(masks) == size] for size in range(q + 1)]
    bits = 1 << np.arange(q)[:, None]
    return [
        np.where(sets & bits, np.searchsorted(by_size[i], sets ^ bits), -1)
        for i, sets in enumerate(by_size[1:])
    ]


@kernel
def _count_edges(
    graph: Adjacency, colours: Bytes, without: Ints, longer: Floats, low: int, high: int
) -> None:
    """As `_extend` from paths of one vertex, where a byte of colour says all that a row does."""
    starts, neighbours, _, _ = graph
    sums = np.zeros(len(without) + 1, np.int64)
    for vertex in range(low, high):
        for arc in range(np.uint64(starts[vertex]), np.uint64(starts[vertex + 1])):
            sums[colours[np.uint32(neighbours[arc])]] += 1
        for column in range(longer.shape[1]):
            longer[vertex, column] = sums[without[colours[vertex], column]]
        for column in range(len(sums)):
            sums[column] = 0


@kernel
def _extend(
    graph: Adjacency,
    colours: Bytes,
    without: Ints,
    shorter: Floats,
    longer: Floats,
    low: int,
    high: int,
) -> None:
    """Fill rows `low:high` of `longer` from the neighbours' rows of `shorter`.

    Unsigned indices spare numba's test for negative ones. The last of `sums` stays 0, for
    the -1 of `without`.
    """
    starts, neighbours, _, _ = graph
    width = shorter.shape[1]
    sums = np.zeros(width + 1)
    for vertex in range(low, high):
        begin, end = np.uint64(starts[vertex]), np.uint64(starts[vertex + 1])
        for column in range(width):
            sums[column] = 0
        for arc in range(begin, end):
            other = np.uint32(neighbours[arc])
            for column in range(width):
                sums[column] += shorter[other, column]
        for column in range(longer.shape[1]):
            longer[vertex, column] = sums[without[colours[vertex], column]]


@kernel
def _step(
    graph: Adjacency, counts: Floats, ends: Ints, sets: Ints, order: Ints, chance: Floats
) -> Rows:
    """For each path, a neighbour of its end, drawn in proportion to `counts[neighbour, set]`.

    `order` brings equal (end, set) together, so that a hub's neighbours are added up once.
    """
    starts, neighbours, _, _ = graph
    widest = 0
    for end in ends:
        widest = max(widest, starts[end + 1] - starts[end])
    running = np.empty(widest)
    chosen = np.empty(len(ends), np.int32)
    previous, total = -1, 0.0
    for path in order:
        begin, degree = starts[ends[path]], starts[ends[path] + 1] - starts[ends[path]]
        if previous < 0 or ends[path] != ends[previous] or sets[path] != sets[previous]:
            total = 0.0
            for position in range(degree):
                total += counts[neighbours[begin + position], sets[path]]
                running[position] = total
        chosen[path] = neighbours[begin + first_at_least(running, 0, degree, chance[path] * total)]
        previous = path
    return chosen

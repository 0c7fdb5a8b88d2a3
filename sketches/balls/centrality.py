"""True harmonic and closeness centrality of the best vertices, by bit-parallel BFS.

One search follows 256 sources at once, a bit for each (Then et al., VLDB 2014). Searches start
only from the vertices whose two-hop score makes them likely to be among the best.
"""

from typing import Literal, get_args

import numpy as np
import pyarrow as pa

from sketches.balls.families.base import Sketch, SketchTable
from sketches.balls.families.hyperloglog import HyperLogLog
from sketches.balls.lazy import harmonic_scores
from sketches.balls.ranking import Ranked, ranked
from sketches.graph.arrays import Ragged
from sketches.graph.compiled import AHEAD, Bools, Floats, Ints, Rows, Words, kernel, prefetch
from sketches.graph.edges import pair_keys
from sketches.graph.hashing import keys_of
from sketches.graph.keytable import KeyTable
from sketches.graph.lists import Lists

Measure = Literal["harmonic", "closeness"]

_WORDS = 4
_SOURCES = 64 * _WORDS
_FEWEST_CANDIDATES = 1024
_MOST_IN_DOUBT = 8192
_BYTE_ONES = np.uint64(0x0101010101010101)


def exact_top(
    names: pa.Array, senders: Rows, recipients: Rows, directed: bool, count: int, measure: Measure
) -> list[Ranked]:
    """The best candidates with their true scores. Edges are positions in `names`.

    The search goes down the two-hop ranking, at least four times as far as `count` and twice as
    far as the last vertex that made the list. If the list took n times its length to fill, that
    ranking is a poor guide, and it goes up to n times as far. A vertex lower still is missed.
    """
    if measure not in get_args(Measure):
        raise ValueError(f"the measure must be harmonic or closeness, got {measure!r}")
    graph = adjacency(len(names), senders, recipients, directed)
    keys = keys_of(Ragged.from_text(names))
    order = np.lexsort((keys, -_two_hop_scores(graph, keys))).astype(np.int32)
    scores = np.zeros(0)
    depth = max(4 * count, _FEWEST_CANDIDATES)
    while len(scores) < min(depth, len(order)):
        scores = np.append(scores, centrality(graph, order[len(scores) : depth], measure))
        last = 1 + int(np.argsort(-scores, kind="stable")[:count].max())
        depth = max(2 * last, min(last * (last // count), _MOST_IN_DOUBT))
    return ranked(scores, lambda some: names.take(order[some]), count)


def adjacency(vertices: int, senders: Rows, recipients: Rows, directed: bool) -> Ragged:
    """The distinct out-neighbours of each vertex."""
    if not directed:
        senders, recipients = np.minimum(senders, recipients), np.maximum(senders, recipients)
    pairs = KeyTable()
    pairs.add(pair_keys(senders, recipients))
    ends = pairs.keys.view(np.int32)
    neighbours = Lists()
    neighbours.reserve(vertices)
    for end in (0,) if directed else (0, 1):
        neighbours.append(ends[end::2].copy(), ends[1 - end :: 2].copy())
    return neighbours.take(np.arange(vertices, dtype=np.int32))


def centrality(graph: Ragged, sources: Rows, measure: Measure) -> Floats:
    """Closeness is scaled by the share of the graph reached (Wasserman and Faust)."""
    totals = np.zeros((3, len(sources)))
    for start in range(0, len(sources), _SOURCES):
        some = slice(start, start + _SOURCES)
        totals[:, some] = _search(graph.offsets, graph.values, sources[some])
    harmonic, reached, distance = totals
    others = max(len(graph.offsets) - 2, 1)
    scores: Floats = (
        harmonic if measure == "harmonic" else reached**2 / (np.maximum(distance, 1) * others)
    )
    return scores


def whole_balls(graph: Ragged, items: Words, sketch: Sketch) -> SketchTable:
    """Every two-hop ball of a graph that is known in full. `items[i]` stands for vertex i."""
    rows = np.arange(len(items), dtype=np.int32)
    owners = np.repeat(rows, graph.lengths)
    one, two = sketch.table(), sketch.table()
    for table in (one, two):
        table.reserve(len(rows))
        table.add(rows, items)
    one.add(owners, items[graph.values])
    two.merge(owners, one, graph.values)
    return two


def compile_search() -> None:
    """Compile the kernels, or load them, before a search whose time counts."""
    ends = np.arange(2, dtype=np.int32)
    exact_top(pa.array(["a", "b"]), ends[:1], ends[1:], False, 1, "harmonic")


def _two_hop_scores(graph: Ragged, keys: Words) -> Floats:
    """Made afresh, so that deleted edges and a coarse sketch cannot mislead the search."""
    sizes = whole_balls(graph, keys, HyperLogLog()).sizes(np.arange(len(keys), dtype=np.int32))
    return harmonic_scores(sizes, graph.lengths)


@kernel
def _search(offsets: Ints, neighbours: Rows, sources: Rows) -> Floats:
    """Shape (3, sources): the sum of 1/distance, the vertices reached, the sum of distances."""
    shape = (len(offsets) - 1, _WORDS)
    seen, arrived = np.zeros(shape, np.uint64), np.zeros(shape, np.uint64)
    frontier, bits = np.empty(shape[0] + 1, np.int32), np.empty(shape, np.uint64)
    touched, listed = np.empty_like(frontier), np.zeros(shape[0], np.bool_)
    totals = np.zeros((3, len(sources)))
    for i, source in enumerate(sources):
        arrived[source, i >> 6] |= np.uint64(1) << np.uint64(i & 63)
    listed[sources] = True
    touched[: listed.sum()] = np.flatnonzero(listed)
    count, distance = listed.sum(), 0
    while count:
        count = _settle(touched[:count], listed, arrived, seen, frontier, bits)
        if distance:
            found = _count_bits(bits[:count])[: len(sources)]
            totals[0] += found / distance
            totals[1] += found
            totals[2] += found * distance
        count = _spread(offsets, neighbours, frontier[:count], bits, arrived, listed, touched)
        distance += 1
    return totals


@kernel
def _spread(
    offsets: Ints,
    neighbours: Rows,
    frontier: Rows,
    bits: Words,
    arrived: Words,
    listed: Bools,
    touched: Rows,
) -> int:
    """Hand each frontier vertex's bits to its neighbours, and list those in `touched`."""
    count = 0
    for i, vertex in enumerate(frontier):
        a, b, c, d = bits[i, 0], bits[i, 1], bits[i, 2], bits[i, 3]
        for at in range(offsets[vertex], offsets[vertex + 1]):
            prefetch(arrived, _WORDS * neighbours[np.uint64(min(at + AHEAD, offsets[-1] - 1))])
            to = np.uint32(neighbours[np.uint64(at)])
            arrived[to, 0] |= a
            arrived[to, 1] |= b
            arrived[to, 2] |= c
            arrived[to, 3] |= d
            touched[np.uint64(count)] = to
            count += not listed[to]
            listed[to] = True
    return count


@kernel
def _settle(
    touched: Rows, listed: Bools, arrived: Words, seen: Words, frontier: Rows, bits: Words
) -> int:
    """Put the vertices that some source reached for the first time on the frontier."""
    if 16 * len(touched) > len(listed):
        touched = np.flatnonzero(listed).astype(np.int32)  # in order, memory is read in order
    count = 0
    for vertex in touched:
        any_new = np.uint64(0)
        for word in range(_WORDS):
            new = arrived[vertex, word] & ~seen[vertex, word]
            seen[vertex, word] |= new
            bits[count, word] = new
            any_new |= new
        listed[vertex], frontier[count] = False, vertex
        count += any_new != 0
    return count


@kernel
def _count_bits(bits: Words) -> Ints:
    """How many rows have each bit set. A byte of `lanes` counts one bit over 255 rows."""
    counts = np.zeros(_SOURCES, np.int64)
    for start in range(0, len(bits), 255):
        lanes = np.zeros((_WORDS, 8), np.uint64)
        for row in range(start, min(start + 255, len(bits))):
            for word in range(_WORDS):
                for shift in range(8):
                    lanes[word, shift] += (bits[row, word] >> np.uint64(shift)) & _BYTE_ONES
        for bit in range(_SOURCES):
            lane = lanes[bit >> 6, bit & 7] >> np.uint64(bit & 56)
            counts[bit] += np.int64(lane & np.uint64(255))
    return counts

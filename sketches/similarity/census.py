"""Exact counts: every simple path into a group, tallied by its string of labels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sketches.graph.compiled import Ints, Rows, kernel
from sketches.similarity.graph import Adjacency, count_visited, first_at_least, is_among

_STEPS_A_CALL = 2**21
_BYTES_A_STRING, _BYTES_A_COUNT = 128, 32
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Tally:
    """`counts[i]` paths spell string `strings[i]`, and `totals[j]` end in the j-th member."""

    strings: Ints
    counts: Ints
    totals: Ints


class Census:
    """Numbers strings in a trie that all groups share, since labels^q need not fit a word.

    Node n of the trie is `keys[n]` = parent * labels + label, and `slots` is its hash index.
    """

    def __init__(self, graph: Adjacency, q: int, memory: int) -> None:
        self._graph, self._q = graph, q
        self._labels = len(graph.first) - 1
        self._most_strings = min(memory // _BYTES_A_STRING, 2**30)
        self._counts_left = memory // _BYTES_A_COUNT
        self._keys = np.full(1, -1, np.int64)
        self._slots = np.zeros(2, np.int32)
        self._size = 1

    def tally(self, members: Rows, most_steps: int, report: Callable[[int], None]) -> Tally | None:
        """None if it takes more steps than allowed, or its strings do not fit in memory."""
        counts, totals = np.zeros(len(self._keys), np.int64), np.zeros(len(members), np.int64)
        path, arcs, nodes = np.zeros(self._q, np.int32), *np.zeros((2, self._q), np.int64)
        depth, steps = (0 if self._q <= len(self._graph.label) else -1), 0
        while depth >= 0:
            if self._size + self._labels >= len(self._keys):
                if 2 * (self._size + self._labels) > self._most_strings:
                    return None
                self._grow()
                counts = np.pad(counts, (0, len(self._keys) - len(counts)))
            if steps > most_steps:
                return None
            trie, stack = (self._keys, self._slots), (path, arcs, nodes)
            depth, self._size, taken = _explore(
                self._graph, members, trie, self._size, stack, depth, counts, totals
            )
            steps += taken
            report(steps)
        strings = np.flatnonzero(counts)
        if len(strings) > self._counts_left:
            return None
        self._counts_left -= len(strings)
        return Tally(strings, counts[strings], totals)

    def string(self, node: int) -> list[int]:
        labels = []
        while node:
            node, label = divmod(int(self._keys[node]), self._labels)
            labels.append(label)
        return labels[::-1]

    def _grow(self) -> None:
        capacity = 1 << (self._size + self._labels).bit_length()
        self._keys = np.pad(self._keys, (0, capacity - len(self._keys)))
        self._slots = np.zeros(2 * capacity, np.int32)
        _index(self._keys, self._slots, self._size)


@kernel
def _slot(keys: Ints, slots: Rows, key: int) -> int:
    """Where `key` is, or else the free slot where it belongs."""
    slot = int(np.int64(np.uint64(key) * _GOLDEN >> np.uint64(32))) & (len(slots) - 1)
    while slots[slot] and keys[slots[slot]] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _index(keys: Ints, slots: Rows, size: int) -> None:
    for node in range(1, size):
        slots[_slot(keys, slots, keys[node])] = node


@kernel
def _explore(
    graph: Adjacency,
    members: Rows,
    trie: tuple[Ints, Rows],
    size: int,
    stack: tuple[Rows, Ints, Ints],
    depth: int,
    counts: Ints,
    totals: Ints,
) -> tuple[int, int, int]:
    """Carry a depth-first search on for a while. Returns depth (-1 at the end), size and steps.

    `arcs[d]` is the next candidate for `path[d]`, and `nodes[d]` the string of `path[:d]`.
    The last vertex of a path is never visited: all neighbours of one label count in one step.
    """
    starts, neighbours, label, first = graph
    (keys, slots), (path, arcs, nodes) = trie, stack
    steps = 0
    while depth >= 0 and steps < _STEPS_A_CALL and size < len(keys):
        arc = arcs[depth]
        end = starts[path[depth - 1] + 1] if depth else len(members)
        if arc == end:
            depth -= 1
            continue
        steps += 1
        vertex = neighbours[arc] if depth else members[arc]
        arcs[depth], paths = arc + 1, 1
        if depth and depth == len(path) - 1:
            stop = arcs[depth] = first_at_least(neighbours, arc, end, first[label[vertex] + 1])
            paths = stop - arc - count_visited(neighbours, arc, stop, path, depth - 1)
        elif is_among(vertex, path, depth):
            paths = 0
        if not paths:
            continue
        key = nodes[depth] * (len(first) - 1) + label[vertex]
        slot = _slot(keys, slots, key)
        if not slots[slot]:
            slots[slot], keys[size] = size, key
            size += 1
        if depth == len(path) - 1:
            counts[slots[slot]] += paths
            totals[arcs[0] - 1] += paths
        else:
            path[depth] = vertex
            depth += 1
            arcs[depth], nodes[depth] = starts[vertex], slots[slot]
    return depth, size, steps

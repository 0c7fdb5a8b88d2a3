"""A vertex's *profile*: what a verdict in any partition needs to know of it, in a few words.

The words are: the number of out-steps and of in-steps, the level of its buckets, the time at
which its out-degree and then its in-degree reached each step, and last its Bloom filter.
"""

from typing import NamedTuple

import numpy as np

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bools, Ints, Rows, kernel
from sketches.graph.edges import NEVER, SINCE, Edges
from sketches.graph.lists import LENGTH, START
from sketches.index.filters import Filters

_STEPS = np.unique(np.floor(2 ** (np.arange(124) / 4) + 1e-9)).astype(np.int64)
_OUT_STEPS, _IN_STEPS, _LEVEL, _TIMES = range(4)

_LARGEST_FILTER = 256
"""A hub's filter is left out: reading its edges directly is cheaper than reading the filter."""

_EDGES_A_BUCKET = 32

UNKNOWN = bytes(8 * _TIMES)
"""The profile of a vertex with no edges."""


class Standing(NamedTuple):
    out_degrees: Ints
    in_degrees: Ints
    first_seen: Ints


def levels_of(out_degrees: Ints) -> Ints:
    """A vertex's out-edges are stored in `2 ** level` buckets."""
    _, bits = np.frexp(np.maximum(out_degrees - 1, 0) // _EDGES_A_BUCKET)
    return np.asarray(bits, np.int64)


def build_profiles(edges: Edges, filters: Filters, rows: Rows) -> Ragged:
    out_degrees = edges.out.lengths(rows)
    degrees = out_degrees, edges.into.lengths(rows)
    steps = np.searchsorted(_STEPS, np.column_stack(degrees), side="right")
    words = np.where(filters.sizes[rows] <= _LARGEST_FILTER, filters.sizes[rows], 0)
    kept = filters.take(rows[words > 0]).values.view(np.int64)
    offsets = np.concatenate(([0], np.cumsum(_TIMES + steps.sum(axis=1) + words)))
    profiles = np.empty(offsets[-1], np.int64)
    starts = offsets[:-1]
    profiles[starts + _OUT_STEPS], profiles[starts + _IN_STEPS] = steps.T
    profiles[starts + _LEVEL] = levels_of(out_degrees)
    at = starts + _TIMES
    for lists in (edges.out, edges.into):
        _write_times(lists.heads, lists.pool, edges.lives, rows, profiles, at)
    _write_filters(kept, words, profiles, at)
    return Ragged(offsets, profiles)


class Profiles:
    """Reads a batch of profiles."""

    def __init__(self, profiles: Ragged) -> None:
        self._offsets, self._words = profiles
        starts = self._offsets[:-1]
        self.levels: Ints = self._words[starts + _LEVEL]
        out_steps = self._words[starts + _OUT_STEPS]
        first = starts + _TIMES + out_steps + self._words[starts + _IN_STEPS]
        sizes = self._offsets[1:] - first
        self.unfiltered: Bools = (out_steps > 0) & (sizes == 0)
        # A hub gets a filter that passes everything.
        self._pool = np.append(self._words, -1).view(np.uint64)
        self._filter_starts = np.where(self.unfiltered, len(self._words), first)
        self._filter_sizes = sizes + self.unfiltered

    def filters(self, positions: Rows) -> Ragged:
        starts, sizes = self._filter_starts[positions], self._filter_sizes[positions]
        return Ragged.gather(self._pool, starts, sizes)

    def standing(self, positions: Rows, as_of: Ints) -> Standing:
        return Standing(*_standing(self._offsets, self._words, positions, as_of))


@kernel
def _write_times(
    heads: Ints, pool: Rows, lives: Ints, rows: Rows, profiles: Ints, at: Ints
) -> None:
    for i, row in enumerate(rows):
        for step in _STEPS:
            if step > heads[row, LENGTH]:
                break
            profiles[at[i]] = lives[pool[heads[row, START] + step - 1], SINCE]
            at[i] += 1


@kernel
def _write_filters(filters: Ints, sizes: Ints, profiles: Ints, at: Ints) -> None:
    read = 0
    for i in range(len(sizes)):
        for word in range(sizes[i]):
            profiles[at[i] + word] = filters[read]
            read += 1


@kernel
def _standing(offsets: Ints, words: Ints, positions: Rows, as_of: Ints) -> tuple[Ints, Ints, Ints]:
    degrees = np.zeros((2, len(positions)), np.int64)
    first_seen = np.full(len(positions), NEVER)
    for i, position in enumerate(positions):
        at = offsets[position] + _TIMES
        for side in (_OUT_STEPS, _IN_STEPS):
            for step in range(words[offsets[position] + side]):
                if words[at] <= as_of[i]:
                    degrees[side, i] = _STEPS[step]
                    first_seen[i] = min(first_seen[i], words[at])
                at += 1
    return degrees[_OUT_STEPS], degrees[_IN_STEPS], first_seen

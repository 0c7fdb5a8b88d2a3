"""The links inside sets of vertices: the filters name candidates, the exact edges decide."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sketches.arrays import Ragged
from sketches.compiled import Ints, Rows, Words
from sketches.edges import alive
from sketches.filters import FilterShape, candidates
from stream_app.stages.history import History
from stream_app.stages.profiles import Profiles, Standing


class OutgrownError(Exception):
    """A vertex got more buckets between the reads of its profile and its edges."""


class Graph(Protocol):
    """The whole graph, in memory or in a store. Vertices are given by key."""

    shape: FilterShape

    def profiles(self, keys: Words) -> Ragged: ...

    def lifetimes(self, senders: Words, recipients: Words, levels: Ints) -> Ints:
        """`levels` are those in the senders' profiles. May raise OutgrownError."""

    def names(self, keys: Words) -> list[str | None]: ...

    def history(self, as_of: int) -> History: ...


class Links(NamedTuple):
    """`pairs` are positions in the set, and `upper_bound` is what the filters allow."""

    pairs: Rows
    upper_bound: int
    standing: Standing


def clustering(links: int, vertices: int) -> float:
    return links / (vertices * (vertices - 1)) if vertices > 1 else 0.0


def find_links(graph: Graph, sets: Sequence[Words], times: Sequence[int]) -> list[Links]:
    """The links inside each set at its time, in two reads of the graph for all of them."""
    keys, positions = np.unique(np.concatenate(sets), return_inverse=True)
    members = np.split(positions, np.cumsum([len(one) for one in sets[:-1]], dtype=np.int64))
    while True:
        profiles = Profiles(graph.profiles(keys))
        pairs = [
            np.column_stack(candidates(graph.shape, profiles.filters(some), keys[some]))
            for some in members
        ]
        ends = np.concatenate([some[pair] for some, pair in zip(members, pairs, strict=True)])
        senders, recipients = ends.T
        try:
            lives = graph.lifetimes(keys[senders], keys[recipients], profiles.levels[senders])
            break
        except OutgrownError:
            continue

    counts = [len(pair) for pair in pairs]
    linked = alive(lives, np.repeat(np.array(times, np.int64), counts))
    allowed = linked | ~profiles.unfiltered[senders]
    found, start = [], 0
    for some, pair, time in zip(members, pairs, times, strict=True):
        span = slice(start, start := start + len(pair))
        bound = int(np.count_nonzero(allowed[span]))
        found.append(Links(pair[linked[span]], bound, profiles.standing(some, time)))
    return found

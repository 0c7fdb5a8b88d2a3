"""The links inside sets of vertices: the filters name candidates, the exact edges decide."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol, Self

import numpy as np
import pyarrow as pa

from sketches.graph.arrays import Ragged, offsets_of, run_starts
from sketches.graph.compiled import Ints, Rows, Words
from sketches.graph.edges import alive
from sketches.graph.keytable import KeyTable
from sketches.index.filters import FilterShape, candidates
from stream_app.errors import HopwatchError
from stream_app.graph.history import History
from stream_app.graph.profiles import Profiles, Standing


class OutgrownError(Exception):
    """A vertex got more buckets between the reads of its profile and its edges."""


def attempts() -> Iterator[int]:
    """For a read that may meet an OutgrownError, and is left with `break` once it does not."""
    yield from range(200)
    raise HopwatchError("the state is damaged: some of a vertex's edges are missing")


class EdgeList(NamedTuple):
    """`senders` and `recipients` are positions in `names`; `since` may be NO_TIME."""

    names: pa.Array
    senders: Rows
    recipients: Rows
    since: Ints


class Graph(Protocol):
    """The whole graph, in memory or in a store. Vertices are given by key."""

    shape: FilterShape

    def profiles(self, keys: Words) -> Profiles: ...

    def lifetimes(self, senders: Words, recipients: Words, levels: Ints) -> Ints:
        """`levels` are those in the senders' profiles. May raise OutgrownError."""

    def names(self, keys: Words) -> list[str | None]: ...

    def history(self, as_of: int) -> History: ...


class Neighbours(NamedTuple):
    """Row i of `keys` is in order. `degrees[i]` counts all, by estimate if the row is a sample."""

    degrees: Ints
    keys: Ragged

    @classmethod
    def of(cls, count: int, positions: Ints, others: Words, most: int | None) -> Self:
        """From pairs, perhaps repeated. Keys are hashes, so the lowest are a fair sample."""
        order = np.lexsort((others, positions))
        positions, others = positions[order], others[order]
        first = run_starts(positions) | run_starts(others)
        degrees = np.bincount(positions[first], minlength=count)
        lengths = degrees if most is None else np.minimum(degrees, most)
        return cls(degrees, Ragged.gather(others[first], offsets_of(degrees)[:-1], lengths))


class Links(NamedTuple):
    """`pairs` are positions in the set, and `upper_bound` is what the filters allow."""

    pairs: Rows
    upper_bound: int
    standing: Standing


def find_links(graph: Graph, sets: Sequence[Words], times: Sequence[int]) -> list[Links]:
    """The links inside each set at its time, in two reads of the graph for all of them."""
    members, sizes = np.concatenate(sets), np.array([len(one) for one in sets])
    table = KeyTable()
    rows = table.add(members)
    spans = list(pairwise(offsets_of(sizes).tolist()))
    as_of = np.array(times, np.int64)
    for _ in attempts():
        profiles = graph.profiles(table.keys)
        offsets, words = profiles.filters_at(rows)
        found = [
            candidates(graph.shape, Ragged(offsets[a : b + 1], words), members[a:b])
            for a, b in spans
        ]
        counts = np.array([len(sources) for sources, _ in found])
        pairs = np.column_stack([np.concatenate(side) for side in zip(*found, strict=True)])
        senders, recipients = (pairs + np.repeat(np.cumsum(sizes) - sizes, counts)[:, None]).T
        levels = profiles.levels[rows[senders]]
        try:
            lives = graph.lifetimes(members[senders], members[recipients], levels)
            break
        except OutgrownError:
            continue

    linked = alive(lives, np.repeat(as_of, counts))
    cuts = offsets_of(counts)
    # A hub is read without its filter, so only its real links count towards the bound.
    bounds = np.diff(offsets_of(linked | ~profiles.unfiltered[rows[senders]])[cuts]).tolist()
    pairs, kept = pairs[linked], pairwise(offsets_of(linked)[cuts].tolist())
    outs, ins, seen = profiles.standing(rows, np.repeat(as_of, sizes))
    return [
        Links(pairs[first:last], bound, Standing(outs[a:b], ins[a:b], seen[a:b]))
        for (first, last), bound, (a, b) in zip(kept, bounds, spans, strict=True)
    ]

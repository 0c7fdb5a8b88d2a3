"""All pairs of vertices with alike two-hop balls."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketches.balls.centrality import adjacency, whole_balls
from sketches.balls.families.base import DEFAULT_ERROR
from sketches.balls.families.minhash import MinHash
from sketches.balls.signatures import Alike, alike
from sketches.graph.arrays import Ragged, distinct
from sketches.graph.hashing import keys_of, reseed
from stream_app.errors import InputError
from stream_app.graph.stored import StoredGraph
from stream_app.reading.ids import normalise_id


class Pair(TypedDict):
    u: str
    v: str
    jaccard: float


class Pairs(NamedTuple):
    """`found` holds positions in `names`, which are in order."""

    names: list[str]
    found: Alike

    @property
    def total(self) -> int:
        return self.found.total

    def each(self) -> Iterator[Pair]:
        """Most alike first. A hub's leaves make very many, so none is made before its turn."""
        for i, j, jaccard in self.found.pairs():
            yield Pair(u=self.names[i], v=self.names[j], jaccard=jaccard)

    def groups(self) -> Iterator[list[str]]:
        """The vertices that have the same sketch, largest group first."""
        sizes = self.found.groups.lengths
        for group in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)]:
            yield [self.names[i] for i in self.found.members(group)]

    def between_groups(self) -> Iterator[Pair]:
        """The other pairs, with a group's first member standing for all of it."""
        found = self.found
        heads = [self.names[i] for i in found.groups.values[found.groups.offsets[:-1]].tolist()]
        for i, j, jaccard in zip(found.first, found.second, found.jaccard, strict=True):
            yield Pair(u=heads[i], v=heads[j], jaccard=float(jaccard))


def stored_pairs(graph: StoredGraph, threshold: float, vertices: Sequence[str] = ()) -> Pairs:
    """LSH needs MinHash, so the balls are made anew from the edges, whatever sketch is stored."""
    among = list(map(normalise_id, vertices))
    graph.known_keys(among)
    edges, settings = graph.edges(), graph.settings
    error = settings.error if settings.sketch == "minhash" else None
    lists = adjacency(len(edges.names), edges.senders, edges.recipients, settings.directed)
    items = reseed(keys_of(Ragged.from_text(edges.names)), settings.seed)
    balls = whole_balls(lists, items, MinHash(error or DEFAULT_ERROR))

    rows = distinct(np.append(edges.senders, edges.recipients))
    if among:
        rows = rows[pc.is_in(edges.names.take(rows), pa.array(among)).to_numpy(False)]
    rows = rows[pc.sort_indices(edges.names.take(rows)).to_numpy()]
    try:
        return Pairs(edges.names.take(rows).to_pylist(), alike(balls, rows, threshold))
    except (ValueError, OverflowError) as refusal:
        raise InputError(str(refusal)) from None

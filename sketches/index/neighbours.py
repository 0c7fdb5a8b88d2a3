"""Subset clustering from filters in memory, in front of an exact store of edges."""

from collections.abc import Collection, Sequence
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from sketches.graph.arrays import grown
from sketches.graph.compiled import Rows, Words
from sketches.graph.hashing import Id, Ids, text_of
from sketches.graph.keytable import KeyTable
from sketches.index.filters import FilterPool, FilterShape
from sketches.index.stores import Edge, EdgeStore, MemoryStore, batches
from sketches.index.subsets import density, keys_of_many, members

DEFAULT_RATE = 0.001

_EDGES_AT_ONCE = 1 << 14


class Clustering(NamedTuple):
    """`clustering` and `upper_bound` are `links` and `candidates` as shares of all pairs."""

    links: int
    clustering: float
    upper_bound: float
    candidates: int


class NeighbourIndex:
    """Tells how closely any set of vertices is linked, and reads few edges to do so.

    >>> index = NeighbourIndex()
    >>> index.add_edges(["ana", "bo", "ana"], ["bo", "ana", "cy"])
    >>> index.clustering(["ana", "bo", "cy"]).clustering
    0.5

    Each sender has a Bloom filter of its recipients, and only the pairs that pass the filters
    are looked up in `store`: the Approximate Neighborhood Index. The filters are built from
    whatever the store holds. An edge that reaches the store by another way may be missed until
    it is given to `add_edges`, or until `rebuild`.

    Filters grow, to stay under `false_positive_rate` (0.001 unless given). With `bits` they all
    have one size instead: 32, 64, or "auto" for the least that keeps 90% of them under 5%,
    chosen from the store's edges now and at each `rebuild`.
    """

    _senders: KeyTable
    _degrees: Rows
    _filters: FilterPool

    def __init__(
        self,
        store: EdgeStore | None = None,
        *,
        false_positive_rate: float | None = None,
        bits: Literal[32, 64, "auto"] | None = None,
    ) -> None:
        self._shape: FilterShape | None = None
        if bits is None:
            rate = DEFAULT_RATE if false_positive_rate is None else false_positive_rate
            self._shape = FilterShape.growing(rate)
        elif false_positive_rate is not None:
            raise ValueError("give false_positive_rate or bits: filters of one size hold no rate")
        elif bits != "auto":
            self._shape = FilterShape.fixed(bits)
        self._store = MemoryStore() if store is None else store
        self.rebuild()

    def add_edges(self, senders: Ids, recipients: Ids) -> None:
        """Add a batch of edges to filters and store. Repeats and self-loops are ignored."""
        edges = _distinct_edges(senders, recipients)
        rows, keys = _numbered(edges, self._senders)
        self._filters.reserve(len(self._senders))
        self._degrees = grown(self._degrees, len(self._senders))

        known = self._filters.may_hold(rows, keys)
        known[known] = self._store.contains(list(compress(edges, known)))
        edges, rows, keys = list(compress(edges, ~known)), rows[~known], keys[~known]

        # Filters first: whichever call to the store fails, they hold all that the store does.
        self._enter(edges, rows, keys)
        self._store.add(edges)

    def delete_edges(self, senders: Ids, recipients: Ids) -> None:
        """Remove edges from the store. The upper bound may count them until `rebuild`."""
        self._store.delete(_distinct_edges(senders, recipients))

    def rebuild(self) -> None:
        """Make the filters anew, in one pass over the store. If that fails, the old ones stay."""
        senders = KeyTable()
        stored = batches(self._store.edges(), _EDGES_AT_ONCE)
        entries = [_numbered(edges, senders) for edges in stored]
        degrees = np.zeros(len(senders), np.int32)
        for rows, _ in entries:
            np.add.at(degrees, rows, np.int32(1))
        filters = FilterPool(self._shape or FilterShape.fitted(degrees))
        filters.reserve(len(senders))
        filters.renew(np.arange(len(senders), dtype=np.int32), filters.shape.words(degrees))
        for rows, keys in entries:
            filters.enter(rows, keys)
        self._senders, self._degrees, self._filters = senders, degrees, filters

    def upper_bound(self, subset: Collection[Id]) -> float:
        """A value that the subset's clustering does not exceed. The store is not read."""
        keys, _ = members(_in_order(subset))
        return density(self._filters.count_candidates(self._senders.find(keys), keys), len(keys))

    def clustering(self, subset: Collection[Id]) -> Clustering:
        """The exact share of ordered pairs that are edges. An unknown vertex has no links."""
        ids = _in_order(subset)
        keys, firsts = members(ids)
        pairs = self._filters.candidates(self._senders.find(keys), keys)
        senders, recipients = ([str(ids[at]) for at in firsts[end].tolist()] for end in pairs)
        asked = list(zip(senders, recipients, strict=True))
        links = sum(self._store.contains(asked)) if asked else 0
        bound = density(len(asked), len(keys))
        return Clustering(links, density(links, len(keys)), bound, len(asked))

    def _enter(self, edges: list[Edge], rows: Rows, keys: Words) -> None:
        """Enter new edges. A filter that they would overfill is made anew from the store."""
        touched, firsts, gains = np.unique(rows, return_index=True, return_counts=True)
        degrees = self._degrees[touched] + gains
        sizes, before = self._filters.shape.words(degrees), self._filters.sizes[touched]
        outgrown = sizes > before
        names = [edges[first][0] for first in firsts[outgrown & (before > 0)]]
        stored = batches(self._store.edges(names) if names else [], _EDGES_AT_ONCE)
        entries = [(self._senders.find(owners), held) for owners, held in map(_keys, stored)]
        if not all(np.isin(owners, touched).all() for owners, _ in entries):
            raise ValueError(
                "the store gave edges of senders that it was not asked for; "
                "it must compare ids exactly, letter case included"
            )

        self._filters.renew(touched[outgrown], sizes[outgrown])
        for owners, held in [*entries, (rows, keys)]:
            self._filters.enter(owners, held)
        self._degrees[touched] = degrees


def _distinct_edges(senders: Ids, recipients: Ids) -> list[Edge]:
    if len(senders) != len(recipients):
        raise ValueError(f"got {len(senders)} senders but {len(recipients)} recipients")
    edges = zip(text_of(senders).to_pylist(), text_of(recipients).to_pylist(), strict=True)
    return [edge for edge in dict.fromkeys(edges) if edge[0] != edge[1]]


def _keys(edges: list[Edge]) -> tuple[Words, Words]:
    return keys_of_many([edge[0] for edge in edges]), keys_of_many([edge[1] for edge in edges])


def _numbered(edges: list[Edge], senders: KeyTable) -> tuple[Rows, Words]:
    """The row of each edge's sender, who is added if new, and the key of its recipient."""
    sender_keys, recipient_keys = _keys(edges)
    return senders.add(sender_keys), recipient_keys


def _in_order(subset: Collection[Id]) -> Ids:
    return subset if isinstance(subset, Sequence | np.ndarray) else list(subset)

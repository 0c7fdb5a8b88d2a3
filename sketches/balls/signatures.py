"""MinHash balls as datasketch objects, and datasketch's LSH over them."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from sketches.balls.families.base import SketchTable
from sketches.balls.families.minhash import MinimaTable
from sketches.graph.arrays import Ragged, offsets_of
from sketches.graph.compiled import Floats, Rows

MOST_PAIRS = 50_000_000
"""Of groups. They take 16 bytes each, and as much again to sort."""

_SIZE_MARGIN = 0.75


class SimilarPair(NamedTuple):
    u: str
    v: str
    jaccard: float


class Alike(NamedTuple):
    """Each group holds positions whose sketches are the same, such as the leaves of one hub.

    The groups `first[i]` and `second[i]` are `jaccard[i]` alike, most alike first.
    """

    groups: Ragged
    first: Rows
    second: Rows
    jaccard: Floats

    @property
    def total(self) -> int:
        sizes = self.groups.lengths
        return int((sizes * (sizes - 1) // 2).sum() + sizes[self.first] @ sizes[self.second])

    def members(self, group: int) -> list[int]:
        start, stop = self.groups.offsets[group : group + 2]
        positions: list[int] = self.groups.values[start:stop].tolist()
        return positions

    def pairs(self) -> Iterator[tuple[int, int, float]]:
        """Every pair of positions, the lower first. They are made only as they are asked for."""
        for group in np.flatnonzero(self.groups.lengths > 1).tolist():
            for i, j in combinations(self.members(group), 2):
                yield i, j, 1.0
        for first, second, jaccard in zip(self.first, self.second, self.jaccard, strict=True):
            for i, j in product(self.members(first), self.members(second)):
                yield min(i, j), max(i, j), float(jaccard)


def lean_minhashes(table: SketchTable, rows: Rows, seed: int) -> list[Any]:
    """They compare with one another, not with MinHashes that datasketch filled itself."""
    signatures = _minima(table).signatures(rows)
    from datasketch import LeanMinHash  # slow to load, and few need it

    return [LeanMinHash(seed=seed, hashvalues=one, scheme="affine32") for one in signatures]


def pairs_above(
    table: SketchTable, rows: Rows, threshold: float
) -> Iterator[tuple[int, int, float]]:
    return alike(table, rows, threshold).pairs()


def alike(table: SketchTable, rows: Rows, threshold: float) -> Alike:
    """The positions in `rows` that LSH proposes as alike and their sketches confirm.

    Groups are numbered in the order of their first members, which also settles ties.
    """
    if not 0 < threshold <= 1:
        raise ValueError(f"threshold must be above 0 and at most 1, got {threshold}")
    minima = _minima(table)
    numbers: dict[bytes, int] = {}
    group = np.array(
        [numbers.setdefault(minima.cells[row].tobytes(), len(numbers)) for row in rows], np.int64
    )
    groups = Ragged(offsets_of(np.bincount(group)), np.argsort(group, kind="stable"))
    ends, jaccard = _search(minima, rows[groups.values[groups.offsets[:-1]]], threshold)
    first, second = ends.min(axis=0), ends.max(axis=0)
    order = np.lexsort((second, first, -jaccard))
    return Alike(groups, first[order], second[order], jaccard[order])


def _search(table: MinimaTable, rows: Rows, threshold: float) -> tuple[Rows, Floats]:
    """Alike positions, in shape (2, pairs), and their Jaccard.

    Balls of unlike sizes cannot be alike. So they go in by size and the small ones leave again,
    which keeps the index to a fraction of the graph.
    """
    from datasketch import MinHashLSH

    # A false candidate costs one comparison but a missed pair is lost, so the index aims low.
    index = MinHashLSH(0.9 * threshold, table.cells.shape[1], weights=(0.2, 0.8))
    sizes = table.sizes(rows)
    order = np.argsort(sizes, kind="stable").tolist()
    ends, scores = [np.zeros((2, 0), np.int32)], [np.zeros(0)]
    gone = found = 0
    for position in order:
        while sizes[order[gone]] < _SIZE_MARGIN * threshold * sizes[position]:
            index.remove(order[gone])
            gone += 1
        [minhash] = lean_minhashes(table, rows[position : position + 1], 0)
        if proposed := index.query(minhash):
            others = np.array(proposed, np.int32)
            similarity = table.jaccard(int(rows[position]), rows[others])
            others = others[close := similarity >= threshold]
            ends.append(np.stack((others, np.full_like(others, position))))
            scores.append(similarity[close])
            if (found := found + len(others)) > MOST_PAIRS:
                raise OverflowError(
                    f"over {MOST_PAIRS:,} pairs are {threshold} alike: "
                    "raise the threshold, or name the vertices to compare"
                )
        index.insert(position, minhash)
    return np.hstack(ends), np.concatenate(scores)


def _minima(table: SketchTable) -> MinimaTable:
    if not isinstance(table, MinimaTable):
        raise TypeError("this needs MinHash balls: make them with TwoHopBalls(MinHash())")
    return table

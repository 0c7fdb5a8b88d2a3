"""MinHash balls as datasketch objects, and datasketch's LSH over them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sketches.balls.families.base import SketchTable
from sketches.balls.families.minhash import MinimaTable
from sketches.graph.compiled import Rows


class SimilarPair(NamedTuple):
    u: str
    v: str
    jaccard: float


def lean_minhashes(table: SketchTable, rows: Rows, seed: int) -> list[Any]:
    """They compare with one another, not with MinHashes that datasketch filled itself."""
    if not isinstance(table, MinimaTable):
        raise TypeError("this needs MinHash balls: make them with TwoHopBalls(MinHash())")
    from datasketch import LeanMinHash  # slow to load, and few need it

    return [
        LeanMinHash(seed=seed, hashvalues=one, scheme="affine32") for one in table.signatures(rows)
    ]


def pairs_above(
    table: SketchTable, rows: Rows, threshold: float
) -> Iterator[tuple[int, int, float]]:
    """Pairs of positions in `rows` that LSH proposes and their sketches confirm."""
    if not 0 < threshold <= 1:
        raise ValueError(f"threshold must be above 0 and at most 1, got {threshold}")
    minhashes = lean_minhashes(table, rows, 0)
    if not minhashes:
        return
    from datasketch import MinHashLSH

    # A false candidate costs one comparison but a missed pair is lost, so the index aims low.
    index = MinHashLSH(0.9 * threshold, len(minhashes[0]), weights=(0.2, 0.8))
    for position, minhash in enumerate(minhashes):
        earlier = np.array(index.query(minhash), np.int64)
        similarity = table.jaccard(int(rows[position]), rows[earlier])
        for i in np.flatnonzero(similarity >= threshold):
            yield int(earlier[i]), position, float(similarity[i])
        index.insert(position, minhash)

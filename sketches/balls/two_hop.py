"""One- and two-hop balls of every vertex of a growing graph, held in one process."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketches.balls.centrality import Measure, exact_top
from sketches.balls.families.base import Sketch
from sketches.balls.families.hyperloglog import HyperLogLog
from sketches.balls.lazy import DEGREE, LazyBalls
from sketches.balls.numbering import Numbering
from sketches.balls.overlap import BallGroup, Estimate
from sketches.balls.ranking import Ranked, Ranking, ranked
from sketches.balls.signatures import SimilarPair, lean_minhashes, pairs_above
from sketches.graph.compiled import Rows
from sketches.graph.hashing import Id, Ids, keys_of_ids
from sketches.graph.keytable import MISSING


class TwoHopBalls:
    """Sketches of who is within two hops of each vertex, updated lazily as edges arrive.

    >>> balls = TwoHopBalls()
    >>> balls.add_edges(["ana", "bo"], ["bo", "cy"])
    >>> round(balls.size("ana"))
    3

    A ball includes its centre and never holds a wrong vertex. Between flushes it may miss
    about `phi / (1 + phi)` of its members; `phi = 0` misses none, at a higher cost.
    The scheme is that of Becchetti et al., arXiv 2502.19205.
    """

    def __init__(
        self,
        sketch: Sketch | None = None,
        *,
        phi: float = 0.25,
        k: int = 2,
        directed: bool = False,
        seed: int = 0,
    ) -> None:
        if not phi >= 0:
            raise ValueError(f"phi must be 0 or more, got {phi}")
        if not (isinstance(k, int | np.integer) and 0 <= k < 2**31):
            raise ValueError(f"k must be a whole number, 0 or more, got {k!r}")
        if not (isinstance(seed, int | np.integer) and 0 <= seed < 2**32):
            raise ValueError(f"seed must be a whole number from 0 to 2**32 - 1, got {seed!r}")
        if not isinstance(sketch, Sketch | None):
            raise TypeError(f"sketch must be an object such as MinHash(), got {sketch!r}")
        self._graph = Numbering(directed)
        self._vertices = self._graph.vertices
        sketch = sketch or HyperLogLog()
        self._balls = LazyBalls(self._vertices, sketch, phi, int(k), directed, int(seed))
        self._ranking = Ranking(self._balls, 0)

    def __len__(self) -> int:
        return len(self._vertices)

    def __contains__(self, vertex: Id) -> bool:
        return bool(self._vertices.find(keys_of_ids([vertex]))[0] != MISSING)

    def add_edges(self, senders: Ids, recipients: Ids) -> None:
        """Add a batch of edges as one step of the scheme, ignoring repeats and self-loops.

        Batches of a few thousand edges in NumPy arrays of integers are the fastest.
        """
        self._balls.link(*self._graph.add(senders, recipients))

    def flush(self) -> None:
        """Complete every ball. The sketches then depend on the graph alone, not on its order."""
        for _ in self._balls.flush():
            pass

    def size(self, vertex: Id, hops: int = 2) -> float:
        """The number of vertices within one hop (exact) or two (estimated)."""
        if hops not in (1, 2):
            raise ValueError(f"hops must be 1 or 2, got {hops}")
        group = self._group([vertex])
        return float(group.degrees[0] + 1) if hops == 1 else group.sizes()[0].value

    def sizes(self, vertices: Ids) -> list[Estimate]:
        """The size of each two-hop ball, with a bound on the sketch's error."""
        return self._group(vertices).sizes()

    def union(self, vertex: Id, *others: Id) -> Estimate:
        """The number of vertices within two hops of any of these."""
        return self._group([vertex, *others]).union()

    def intersection(self, u: Id, v: Id) -> Estimate:
        """The number of vertices within two hops of both."""
        return self._group([u, v]).intersection()

    def jaccard(self, u: Id, v: Id) -> float:
        """The share of the two two-hop balls' union that is in both."""
        return self._group([u, v]).jaccard().value

    def similar(self, vertex: Id, count: int = 10) -> list[Ranked]:
        """The vertices not yet linked to this one whose balls are most like its own, by Jaccard.

        With directed edges, those that it has not written to. Every ball is compared.
        """
        _check_count(count)
        [row] = rows = self._rows([vertex])
        similarity = self._balls.two.jaccard(int(row), self._every_row())
        similarity[row] = 0
        if self._balls.directed:
            senders, recipients = self._graph.edges()
            similarity[recipients[senders == row]] = 0
        else:
            similarity[self._balls.audience.take(rows).values] = 0
        alike = np.flatnonzero(similarity).astype(np.int32)
        return ranked(similarity[alike], lambda some: self._vertices.names(alike[some]), count)

    def similar_pairs(self, threshold: float, among: Ids | None = None) -> list[SimilarPair]:
        """Pairs whose balls have at least this Jaccard, most alike first, found by LSH.

        Needs MinHash balls. All who hang on one hub alone have the same ball, so
        on a large graph name the vertices of interest in `among`.
        """
        rows = self._every_row() if among is None else np.unique(self._rows(among))
        names: Sequence[str] = self._vertices.names(rows).to_pylist()
        pairs = [
            SimilarPair(min(names[i], names[j]), max(names[i], names[j]), similarity)
            for i, j, similarity in pairs_above(self._balls.two, rows, threshold)
        ]
        return sorted(pairs, key=lambda pair: (-pair.jaccard, pair))

    def minhash(self, vertex: Id) -> Any:
        """A MinHash ball as a `datasketch.LeanMinHash`, to compare with others from here."""
        return lean_minhashes(self._balls.two, self._rows([vertex]), self._balls.seed)[0]

    def harmonic(self, vertex: Id) -> float:
        """The live harmonic score: 1 for each neighbour, and 1/2 for each vertex two hops away."""
        return float(self._balls.scores(self._rows([vertex]))[0])

    def top(self, count: int = 10) -> list[Ranked]:
        """The vertices with the highest live harmonic score; equal scores go by name."""
        _check_count(count)
        if count > self._ranking.length:
            self._ranking = Ranking(self._balls, count)
            self._ranking.touch(self._every_row())
        self._ranking.touch(self._balls.changed.take())
        return self._ranking.top()[:count]

    def exact_top(self, count: int = 10, measure: Measure = "harmonic") -> list[Ranked]:
        """The best candidates by true "harmonic" or "closeness" centrality, found by BFS."""
        _check_count(count)
        names = self._vertices.names(self._every_row())
        return exact_top(names, *self._graph.edges(), self._balls.directed, count, measure)

    def _every_row(self) -> Rows:
        return np.arange(len(self), dtype=np.int32)

    def _group(self, vertices: Ids) -> BallGroup:
        rows, balls = self._rows(vertices), self._balls
        return BallGroup(balls.sketch, balls.two, rows, balls.counts[rows, DEGREE])

    def _rows(self, vertices: Ids) -> Rows:
        rows = self._vertices.find(keys_of_ids(vertices))
        if (rows == MISSING).any():
            raise KeyError(f"unknown vertex {str(list(vertices)[rows.argmin()])!r}")
        return rows


def _check_count(count: int) -> None:
    if count < 1:
        raise ValueError(f"count must be at least 1, got {count}")

"""One- and two-hop balls of every vertex of a growing graph, held in one process."""

import numpy as np
import pyarrow.compute as pc

from sketches.arrays import Ragged
from sketches.compiled import Rows
from sketches.edges import pair_keys
from sketches.families.base import Sketch
from sketches.families.hyperloglog import HyperLogLog
from sketches.hashing import Id, Ids, keys_of_ids, text_of
from sketches.keytable import MISSING, KeyTable
from sketches.lazy import DEGREE, LazyBalls, two_hop_sizes
from sketches.ranking import Ranked, Ranking
from sketches.vertices import Vertices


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
        if not (phi >= 0 and k >= 0):
            raise ValueError(f"phi and k must not be negative, got phi={phi}, k={k}")
        self._vertices = Vertices()
        self._pairs = KeyTable()
        self._balls = LazyBalls(self._vertices, sketch or HyperLogLog(), phi, k, directed, seed)
        self._ranking = Ranking(self._balls, 0)

    def __len__(self) -> int:
        return len(self._vertices)

    def add_edges(self, senders: Ids, recipients: Ids) -> None:
        """Add a batch of edges. Repeated edges and self-loops are ignored."""
        if len(senders) != len(recipients):
            raise ValueError(f"got {len(senders)} senders but {len(recipients)} recipients")
        ends = text_of(senders), text_of(recipients)
        real = pc.not_equal(*ends)
        if real.false_count:
            ends = ends[0].filter(real), ends[1].filter(real)
        us, vs = (self._vertices.add_named(Ragged.from_text(end)) for end in ends)
        if not self._balls.directed:
            us, vs = np.minimum(us, vs), np.maximum(us, vs)
        known = len(self._pairs)
        self._pairs.add(pair_keys(us, vs))
        new = self._pairs.keys[known:].view(np.int32)
        self._balls.link(new[0::2].copy(), new[1::2].copy())

    def flush(self) -> None:
        """Complete every ball. The sketches then depend on the graph alone, not on its order."""
        for _ in self._balls.flush():
            pass

    def size(self, vertex: Id, hops: int = 2) -> float:
        """The number of vertices within one hop (exact) or two (estimated)."""
        if hops not in (1, 2):
            raise ValueError(f"hops must be 1 or 2, got {hops}")
        rows = self._rows([vertex])
        degrees = self._balls.counts[rows, DEGREE]
        sizes = degrees + 1 if hops == 1 else two_hop_sizes(self._balls.two.sizes(rows), degrees)
        return float(sizes[0])

    def jaccard(self, u: Id, v: Id) -> float:
        """The share of the two two-hop balls' union that is in both."""
        rows = self._rows([u, v])
        return float(self._balls.two.jaccard(int(rows[0]), rows[1:])[0])

    def harmonic(self, vertex: Id) -> float:
        """The live harmonic score: 1 for each neighbour, and 1/2 for each vertex two hops away."""
        return float(self._balls.scores(self._rows([vertex]))[0])

    def top(self, count: int = 10) -> list[Ranked]:
        """The vertices with the highest live harmonic score; equal scores go by name."""
        if count < 1:
            raise ValueError(f"count must be at least 1, got {count}")
        if count > self._ranking.length:
            self._ranking = Ranking(self._balls, count)
            self._ranking.touch(np.arange(len(self), dtype=np.int32))
        self._ranking.touch(self._balls.changed.take())
        return self._ranking.top()[:count]

    def _rows(self, vertices: Ids) -> Rows:
        rows = self._vertices.find(keys_of_ids(vertices))
        for vertex, row in zip(vertices, rows, strict=True):
            if row == MISSING:
                raise KeyError(f"unknown vertex {vertex!r}")
        return rows

"""The lazy phi/k scheme for two-hop balls (Becchetti et al., arXiv 2502.19205).

Every step of the scheme is a *push*: merge the one-hop ball of a vertex into the two-hop ball
of a vertex in its *audience* (its neighbours; with directed edges, those that write to it).
A vertex pushes to each new member of its audience, and to k random ones for each new edge.
Once its *red* edges, those that not everyone has heard of, reach phi times the others, it
pushes to all. A batch is taken as one step, so a batch of one edge is the paper's algorithm.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketches.balls.families.base import Sketch, SketchTable
from sketches.graph.arrays import Marks, grown
from sketches.graph.compiled import AHEAD, Floats, Ints, Rows, kernel, prefetch
from sketches.graph.hashing import mix, reseed
from sketches.graph.lists import LENGTH, START, Lists
from sketches.graph.vertices import Vertices

DEGREE, RED, _FRESH, _GREETED = range(4)
_PUSHES_AT_ONCE = 1 << 20
_MULTIPLIER = np.uint64(6364136223846793005)  # Knuth's linear congruential generator


class Pushes(NamedTuple):
    """Merge the one-hop ball of each source (a row) into the two-hop ball of its target (a ref)."""

    sources: Rows
    targets: Rows


def two_hop_sizes(estimates: Floats, degrees: Ints | Rows) -> Floats:
    """A two-hop ball is never smaller than the one-hop ball, whose size is known exactly."""
    return np.maximum(estimates, degrees + 1)


def harmonic_scores(estimates: Floats, degrees: Ints | Rows) -> Floats:
    """Harmonic centrality, counting only the vertices within two hops."""
    return degrees + (two_hop_sizes(estimates, degrees) - 1 - degrees) / 2


class LazyBalls:
    """The balls of one part of a graph. With `phi = inf`, nothing is pushed until `flush`.

    Pushes to foreign vertices pile up in `abroad` for the caller to deliver. `changed` holds
    the rows whose two-hop ball or counts have changed, for the caller to take.
    """

    def __init__(
        self, vertices: Vertices, sketch: Sketch, phi: float, k: int, directed: bool, seed: int
    ) -> None:
        self.vertices, self.sketch = vertices, sketch
        self.phi, self.k, self.directed, self.seed = float(phi), k, directed, seed
        self.one, self.two = sketch.table(), sketch.table()
        self.counts = np.zeros((0, 4), np.int32)
        self.audience = Lists()
        self.abroad: list[Pushes] = []
        self.changed, self.owing = Marks(), Marks()
        self.merges = 0
        self._rows = 0

    def link(self, senders: Rows, recipients: Rows) -> None:
        """Take in new edges. Unless directed, each pair must come once, in either direction."""
        touched = self.adopt(senders, recipients)
        self.changed.add(touched)
        self.owing.add(touched)
        if self.phi < math.inf:
            lists = self.audience
            salt = self.seed + self.merges
            planned = _plan(lists.heads, lists.pool, self.counts, touched, self.phi, self.k, salt)
            self._push(Pushes(*planned))

    def adopt(self, senders: Rows, recipients: Rows) -> Rows:
        """Enter edges in the one-hop balls without pushing, and return the own rows touched."""
        self.grow()
        if not self.directed:
            both = np.concatenate((senders, recipients, senders))
            senders, recipients = both[: 2 * len(senders)], both[len(senders) :]
        self.audience.append(recipients, senders)
        rows, members, touched = _count(self.counts, senders, recipients)
        self.one.add(rows, reseed(self.vertices.keys(members), self.seed))
        return touched

    def restore(self, rows: Rows, red: Rows) -> None:
        """After `adopt` of edges whose pushes were made before, say which are still red."""
        self.counts[rows, RED], self.counts[rows, _FRESH] = red, 0
        self.counts[rows, _GREETED] = self.audience.lengths(rows)
        self.owing.add(rows[red > 0])

    def receive(self, rows: Rows, source: SketchTable, source_rows: Rows) -> None:
        """Merge one-hop balls into the two-hop balls of own vertices."""
        self.grow()
        self.changed.add(rows.compress(self.two.merge(rows, source, source_rows)))
        self.merges += len(rows)

    def flush(self) -> Iterator[float]:
        """Make every push still owed, yielding the share done after each step."""
        rows = self.owing.take()
        unheard = self.counts[rows, _GREETED] < self.audience.lengths(rows)
        rows = rows[unheard | (self.counts[rows, RED] > 0)]
        self.restore(rows, np.zeros_like(rows))
        self.changed.add(rows)
        step = np.cumsum(self.audience.lengths(rows)) // _PUSHES_AT_ONCE
        steps = np.split(rows, np.flatnonzero(np.diff(step)) + 1)
        for done, some in enumerate(steps, 1):
            audiences = self.audience.take(some)
            self._push(Pushes(np.repeat(some, audiences.lengths), audiences.values))
            yield done / len(steps)

    def scores(self, rows: Rows) -> Floats:
        return harmonic_scores(self.two.sizes(rows), self.counts[rows, DEGREE])

    def grow(self) -> None:
        """Give each vertex that has none a pair of balls that hold only itself."""
        count = len(self.vertices)
        if count > self._rows:
            rows = np.arange(self._rows, count, dtype=np.int32)
            selves = reseed(self.vertices.keys(rows), self.seed)
            for table in (self.one, self.two):
                table.reserve(count)
                table.add(rows, selves)
            self.counts = grown(self.counts, count)
            self.audience.reserve(count)
            self._rows = count

    def _push(self, pushes: Pushes) -> None:
        sources, targets = pushes
        if self.vertices.parts > 1:
            foreign = targets < 0
            if foreign.any():
                self.abroad.append(Pushes(sources[foreign], targets[foreign]))
                sources, targets = sources[~foreign], targets[~foreign]
        self.receive(targets, self.one, sources)


@kernel
def _count(counts: Rows, senders: Rows, recipients: Rows) -> tuple[Rows, Rows, Rows]:
    """Returns the own senders, their recipients, and every own end once.

    `_FRESH` is 0 for a row that has not been touched, else one more than its new edges.
    """
    rows, members = np.empty_like(senders), np.empty_like(senders)
    touched = np.empty(2 * len(senders), np.int32)
    kept = seen = 0
    for i in range(len(senders)):
        if i + AHEAD < len(senders):
            prefetch(counts, counts.shape[1] * max(senders[i + AHEAD], 0))
            prefetch(counts, counts.shape[1] * max(recipients[i + AHEAD], 0))
        for end in (senders[i], recipients[i]):
            if end >= 0:
                fresh = counts[end, _FRESH]
                counts[end, _FRESH], touched[seen] = max(fresh, 1), end
                seen += fresh == 0
        if senders[i] >= 0:
            counts[senders[i], DEGREE] += 1
            counts[senders[i], RED] += 1
            counts[senders[i], _FRESH] += 1
            rows[kept], members[kept] = senders[i], recipients[i]
            kept += 1
    return rows[:kept], members[:kept], touched[:seen]


@kernel
def _plan(
    heads: Ints, pool: Rows, counts: Rows, touched: Rows, phi: float, k: int, salt: int
) -> tuple[Rows, Rows]:
    """Each row pushes to its audience from `_GREETED` on, and to `draws` of those before."""
    draws = np.empty(len(touched), np.int64)
    total = 0
    for i, row in enumerate(touched):
        red, drawn = counts[row, RED], k * (counts[row, _FRESH] - 1)
        due = (red > 0) & (red >= phi * (counts[row, DEGREE] - red))
        lazy = not (due | (drawn >= counts[row, _GREETED]))
        counts[row, RED] *= lazy
        counts[row, _GREETED] *= lazy
        draws[i] = drawn * lazy
        total += draws[i] + heads[row, LENGTH] - counts[row, _GREETED]

    sources, targets = np.empty(total, np.int32), np.empty(total, np.int32)
    at, state = 0, mix(np.uint64(salt))
    for i, row in enumerate(touched):
        if i + AHEAD < len(touched):
            prefetch(pool, heads[touched[i + AHEAD], START])
        start, greeted, length = heads[row, START], counts[row, _GREETED], heads[row, LENGTH]
        for member in range(greeted - draws[i], length):
            state = state * _MULTIPLIER + np.uint64(1)
            drawn = np.int64(((state >> np.uint64(32)) * np.uint64(greeted)) >> np.uint64(32))
            place = np.uint64(start + (drawn if member < greeted else member))
            sources[np.uint64(at)], targets[np.uint64(at)] = row, pool[place]
            at += 1
        counts[row, _FRESH], counts[row, _GREETED] = 0, length
    return sources, targets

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
from sketches.balls.one_hop import OneHopBalls
from sketches.graph.arrays import Marks, grown
from sketches.graph.compiled import AHEAD, Floats, Ints, Rows, kernel, prefetch
from sketches.graph.hashing import mix, reseed
from sketches.graph.lines import LANES, copy_run, fill_run
from sketches.graph.lists import LENGTH, START, Lists
from sketches.graph.vertices import Vertices

DEGREE, RED, _FRESH, _GREETED = range(4)
_PUSHES_AT_ONCE = 1 << 20
_HALF = np.uint64(32)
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
        self.counts = np.zeros((0, 4), np.int32)
        self.audience = Lists()
        self._members = Lists() if directed else self.audience
        self.one, self.two = OneHopBalls(vertices, self._members, sketch, seed), sketch.table()
        self.abroad: list[Pushes] = []
        self.changed, self.owing = Marks(), Marks()
        self.merges = 0
        self._rows = 0

    def link(self, senders: Rows, recipients: Rows) -> None:
        """Take in new edges. Unless directed, each pair must come once, in either direction."""
        touched = self.adopt(senders, recipients)
        touched.sort()  # every later pass then walks through memory in one direction
        self.changed.add(touched)
        self.owing.add(touched)
        if self.phi < math.inf:
            self._push(touched, self.phi, self.k)

    def adopt(self, senders: Rows, recipients: Rows) -> Rows:
        """Enter edges in the one-hop balls without pushing, and return the own rows touched."""
        self.grow()
        count = len(senders)
        ends = np.concatenate((senders, recipients, senders))
        if self.directed:
            self.audience.append(recipients, senders)
            self._members.append(senders, recipients)
            return _count(self.counts, ends[: 2 * count], count)
        self.audience.append(ends[count:], ends[: 2 * count])
        return _count(self.counts, ends[: 2 * count], 2 * count)

    def restore(self, rows: Rows, red: Rows) -> None:
        """After `adopt` of edges whose pushes were made before, say which are still red."""
        self.counts[rows, RED], self.counts[rows, _FRESH] = red, 0
        self.counts[rows, _GREETED] = self.audience.lengths(rows)
        self.owing.add(rows[red > 0])

    def receive(self, rows: Rows, source: SketchTable, source_rows: Rows) -> None:
        """Merge one-hop balls into the two-hop balls of own vertices."""
        self.grow()
        self._merge(rows, source, source_rows)

    def flush(self) -> Iterator[float]:
        """Make every push still owed, yielding the share done after each step."""
        rows = self.owing.take()
        unheard = self.counts[rows, _GREETED] < self.audience.lengths(rows)
        rows = rows[unheard | (self.counts[rows, RED] > 0)]
        step = np.cumsum(self.audience.lengths(rows)) // _PUSHES_AT_ONCE
        steps = np.split(rows, np.flatnonzero(np.diff(step)) + 1)
        for done, some in enumerate(steps, 1):
            self.changed.add(some)
            self._push(some, 0.0, 0)
            yield done / len(steps)

    def scores(self, rows: Rows) -> Floats:
        return harmonic_scores(self.two.sizes(rows), self.counts[rows, DEGREE])

    def grow(self) -> None:
        """Give each vertex that has none a two-hop ball that holds only itself."""
        count = len(self.vertices)
        if count > self._rows:
            rows = np.arange(self._rows, count, dtype=np.int32)
            self.two.reserve(count)
            self.two.add(rows, reseed(self.vertices.own.keys[self._rows :], self.seed))
            self.counts = grown(self.counts, count)
            self.audience.reserve(count)
            self._members.reserve(count)
            self._rows = count

    def _push(self, rows: Rows, phi: float, k: int) -> None:
        heads, pool = self.audience.heads, self.audience.pool
        for some, places in self.one.sketched(rows):
            salt = self.seed + self.merges
            sources, targets = _plan(heads, pool, self.counts, some, places, phi, k, salt)
            if self.vertices.parts > 1:
                pushes, (sources, targets) = _split(some, places, sources, targets)
                if len(pushes[0]):
                    self.abroad.append(Pushes(*pushes))
            self._merge(targets, self.one.table, sources)

    def _merge(self, rows: Rows, source: SketchTable, source_rows: Rows) -> None:
        self.changed.add(rows, where=self.two.merge(rows, source, source_rows))
        self.merges += len(rows)


@kernel
def _count(counts: Rows, ends: Rows, senders: int) -> Rows:
    """Count an edge for each of the first `senders` ends, and return every own end once.

    `_FRESH` is 0 for a row that has not been touched, else one more than its new edges.
    """
    touched, seen = np.empty(len(ends), np.int32), 0
    for i in range(len(ends)):
        if i + AHEAD < len(ends):
            prefetch(counts, counts.shape[1] * max(ends[i + AHEAD], 0))
        if ends[i] >= 0:
            row, gain = np.uint64(ends[i]), i < senders
            fresh = counts[row, _FRESH]
            counts[row, DEGREE] += gain
            counts[row, RED] += gain
            counts[row, _FRESH], touched[np.uint64(seen)] = max(fresh, 1) + gain, row
            seen += fresh == 0
    return touched[:seen]


@kernel
def _plan(
    heads: Rows, pool: Rows, counts: Rows, rows: Rows, places: Rows, phi: float, k: int, salt: int
) -> tuple[Rows, Rows]:
    """Each row pushes its place to its audience from `_GREETED` on, and to `draws` of those before.

    A row that must tell everyone draws none: it forgets whom it has greeted.
    """
    draws, drawing = np.empty(len(rows), np.int32), np.empty(len(rows), np.int32)
    count = all_draws = total = 0
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            prefetch(counts, counts.shape[1] * rows[i + AHEAD])
        row = np.uint64(rows[i])
        red, wanted = counts[row, RED], k * (counts[row, _FRESH] - 1)
        due = (red > 0) & (red >= phi * (counts[row, DEGREE] - red))
        lazy = (not due) & (wanted < counts[row, _GREETED])
        counts[row, RED] *= lazy
        counts[row, _GREETED] *= lazy
        draws[i], drawing[np.uint64(count)] = wanted * lazy, i
        count += draws[i] > 0
        all_draws += draws[i]
        total += draws[i] + heads[row, LENGTH] - counts[row, _GREETED]

    drawn = np.empty(all_draws + LANES, np.int32)
    at, state = 0, mix(np.uint64(salt))
    for i in drawing[:count]:
        row = np.uint64(rows[i])
        start, choices = heads[row, START], np.uint64(counts[row, _GREETED])
        for _ in range(draws[i]):
            state = state * _MULTIPLIER + np.uint64(1)
            drawn[np.uint64(at)] = start + np.int64((state >> _HALF) * choices >> _HALF)
            at += 1
    for i in range(all_draws):  # on its own, this loop waits for many loads at once
        drawn[i] = pool[np.uint32(drawn[i])]

    sources, targets = np.empty(total + LANES, np.int32), np.empty(total + LANES, np.int32)
    at = used = 0
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            soon = np.uint64(rows[i + AHEAD])
            prefetch(pool, heads[soon, START] + counts[soon, _GREETED])
        row = np.uint64(rows[i])
        greeted, length = counts[row, _GREETED], heads[row, LENGTH]
        counts[row, _FRESH], counts[row, _GREETED] = 0, length
        fill_run(sources, at, places[i], draws[i] + length - greeted)
        copy_run(targets, at, drawn, used, draws[i])
        at, used = at + draws[i], used + draws[i]
        copy_run(targets, at, pool, heads[row, START] + greeted, length - greeted)
        at += length - greeted
    return sources[:total], targets[:total]


@kernel
def _split(
    rows: Rows, places: Rows, sources: Rows, targets: Rows
) -> tuple[tuple[Rows, Rows], tuple[Rows, Rows]]:
    """The pushes to foreign vertices, by row, and those to own ones, by place."""
    far_rows, far_targets = np.empty_like(sources), np.empty_like(targets)
    at = far = near = 0
    for i in range(len(sources)):
        place, target = sources[i], targets[i]
        while places[at] != place:
            at += 1
        far_rows[far], far_targets[far] = rows[at], target
        sources[near], targets[near] = place, target
        far += target < 0
        near += target >= 0
    return (far_rows[:far], far_targets[:far]), (sources[:near], targets[:near])

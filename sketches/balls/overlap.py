"""Sizes of balls, their unions and their intersections, each with a bound on its error."""

import math
from typing import NamedTuple

import numpy as np

from sketches.balls.families.base import Sketch, SketchTable
from sketches.balls.lazy import two_hop_sizes
from sketches.graph.compiled import Rows

_DEVIATIONS = 1.96


class Estimate(NamedTuple):
    """For 95% of hash seeds or more, the truth about complete balls lies from `low` to `high`."""

    value: float
    low: float
    high: float


class BallGroup(NamedTuple):
    """Some two-hop balls, as rows of a table, with the degrees of their centres."""

    sketch: Sketch
    table: SketchTable
    rows: Rows
    degrees: Rows

    def sizes(self) -> list[Estimate]:
        sizes = two_hop_sizes(self.table.sizes(self.rows), self.degrees)
        return list(map(self._bounded, sizes.tolist(), (self.degrees + 1).tolist()))

    def union(self) -> Estimate:
        joined, first = self.sketch.table(), np.zeros_like(self.rows)
        joined.reserve(1)
        joined.merge(first, self.table, self.rows)
        return self._bounded(float(joined.sizes(first[:1])[0]), int(self.degrees.max()) + 1)

    def jaccard(self) -> Estimate:
        """Of a group of two."""
        value = float(self.table.jaccard(int(self.rows[0]), self.rows[1:])[0])
        margin = _DEVIATIONS * self.sketch.jaccard_error
        return Estimate(value, max(value - margin, 0.0), min(value + margin, 1.0))

    def intersection(self) -> Estimate:
        """Of a group of two. Its error is a share of the union, however small the overlap."""
        share, union, sizes = self.jaccard().value, self.union().value, self.sizes()
        if not self.sketch.error:
            return Estimate(*[float(round(share * union))] * 3)
        value = min(share * union, *(size.value for size in sizes))
        error = math.hypot(self.sketch.jaccard_error, share * self.sketch.error)
        margin = _DEVIATIONS * error * union
        high = min(value + margin, *(size.high for size in sizes))
        return Estimate(value, max(value - margin, 0.0), high)

    def _bounded(self, size: float, least: int) -> Estimate:
        """The top is rounded up: in a small ball, one collision hides a whole vertex."""
        size, factor = max(size, float(least)), math.exp(_DEVIATIONS * self.sketch.error)
        return Estimate(size, max(size / factor, float(least)), float(math.ceil(size * factor)))

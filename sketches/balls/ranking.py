"""The best vertices by live harmonic score, kept up from the rows that change."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketches.balls.lazy import LazyBalls
from sketches.graph.arrays import Marks
from sketches.graph.compiled import Floats, Ints, Rows


class Ranked(NamedTuple):
    vertex: str
    score: float


def best(names: pa.Array, scores: Floats, count: int) -> Ints:
    """The positions of the highest scores, best first; equal scores go by name."""
    table = pa.table({"score": scores, "name": names})
    order = pc.sort_indices(table, [("score", "descending"), ("name", "ascending")])
    positions: Ints = order[:count].to_numpy().astype(np.int64)
    return positions


def contenders(scores: Floats, count: int) -> Ints:
    """The positions of the highest scores, with all that tie for the last place."""
    if len(scores) <= count:
        return np.arange(len(scores))
    return np.flatnonzero(scores >= np.partition(scores, -count)[-count])


def ranked(scores: Floats, names_at: Callable[[Ints], pa.Array], count: int) -> list[Ranked]:
    """The best, asking for no more names than it takes to settle ties."""
    high = contenders(scores, count)
    names = names_at(high)
    order = best(names, scores[high], count)
    return list(map(Ranked, names.take(order).to_pylist(), scores[high[order]].tolist()))


class Ranking:
    """Scores never fall, so the best are always among the last best and the changed."""

    def __init__(self, balls: LazyBalls, length: int) -> None:
        self.balls, self.length = balls, length
        self._candidates = Marks()
        self._stale = False
        self._top: list[Ranked] = []

    def touch(self, rows: Rows) -> None:
        """Note rows whose score may have risen."""
        self._candidates.add(rows)
        self._stale |= len(rows) > 0

    def top(self) -> list[Ranked]:
        if self._stale:
            rows = self._candidates.take()
            rows = rows[self.balls.vertices.has_name(rows)]
            scores = self.balls.scores(rows)
            high = contenders(scores, self.length)
            rows, scores = rows[high], scores[high]
            names = self.balls.vertices.names(rows)
            order = best(names, scores, self.length)
            self._top = list(map(Ranked, names.take(order).to_pylist(), scores[order].tolist()))
            self._candidates.add(rows[order])
            self._stale = False
        return self._top

"""A sketch of the user's own, written as an ordinary Python class."""

import copy
import pickle
from collections.abc import Callable
from typing import Protocol, Self

import numpy as np

from sketches.balls.families.base import Sketch, SketchTable, jaccard_from_sizes
from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bools, Floats, Rows, Words


class Mergeable(Protocol):
    """A summary of a set. It must not depend on the order or repetition of adds and merges."""

    def add(self, item: int, /) -> None:
        """Take in a vertex, given as a uniform 64-bit hash."""

    def merge(self, other: Self, /) -> None:
        """Become the summary of the union, leaving `other` as it is."""

    def size(self) -> float:
        """The estimated number of items, which must never fall."""


class CustomSketch(Sketch):
    """Balls summarised by objects from `empty()`, whose sizes have this relative standard error.

    Each add and merge is a Python call, so this is far slower than the built-in sketches.
    """

    def __init__(self, empty: Callable[[], Mergeable], error: float) -> None:
        example = empty()
        for method in ("add", "merge", "size"):
            if not callable(getattr(example, method, None)):
                kind = type(example).__name__
                raise TypeError(f"a sketch needs add, merge and size, but {kind} has no {method}")
        if not error >= 0:
            raise ValueError(f"error must not be negative, got {error}")
        self.empty = empty
        self.error = self.jaccard_error = error

    def table(self) -> SketchTable:
        return _Objects(self.empty)


class _Objects(SketchTable):
    def __init__(self, empty: Callable[[], Mergeable]) -> None:
        self.empty = empty
        self.objects: list[Mergeable] = []

    def reserve(self, rows: int) -> None:
        self.objects.extend(self.empty() for _ in range(rows - len(self.objects)))

    def add(self, rows: Rows, items: Words) -> None:
        for row, item in zip(rows.tolist(), items.tolist(), strict=True):
            self.objects[row].add(item)

    def merge(self, rows: Rows, source: Self, source_rows: Rows) -> Bools:
        for row, other in zip(rows.tolist(), source_rows.tolist(), strict=True):
            self.objects[row].merge(source.objects[other])
        return np.ones(len(rows), np.bool_)

    def sizes(self, rows: Rows) -> Floats:
        return np.array([self.objects[row].size() for row in rows], np.float64)

    def jaccard(self, row: int, others: Rows) -> Floats:
        unions = np.empty(len(others))
        for i, other in enumerate(others):
            union = copy.deepcopy(self.objects[row])
            union.merge(self.objects[other])
            unions[i] = union.size()
        return jaccard_from_sizes(self.objects[row].size(), self.sizes(others), unions)

    def dump(self, rows: Rows) -> Ragged:
        return Ragged.from_bytes([pickle.dumps(self.objects[row]) for row in rows])

    def load(self, rows: Rows, dumped: Ragged) -> None:
        for row, pickled in zip(rows, dumped.to_bytes(), strict=True):
            self.objects[row] = pickle.loads(pickled)

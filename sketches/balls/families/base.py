"""What the lazy scheme needs of a sketch."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bools, Floats, Rows, Words


class SketchTable(ABC):
    """Many sketches of one kind and size, one a row. Items are 64-bit hashes."""

    few = 0
    """A sketch of up to this many items is better made anew than kept. Needs `clear`."""

    def clear(self, start: int, stop: int) -> None:
        """Empty these rows."""
        raise NotImplementedError

    @abstractmethod
    def reserve(self, rows: int) -> None:
        """Have at least this many rows; new ones are empty."""

    @abstractmethod
    def add(self, rows: Rows, items: Words) -> None:
        """Add `items[i]` to `rows[i]`."""

    @abstractmethod
    def merge(self, rows: Rows, source: Self, source_rows: Rows) -> Bools:
        """Merge `source_rows[i]` of another table into `rows[i]`.

        Each row that changed is flagged at one of its positions at least.
        """

    @abstractmethod
    def sizes(self, rows: Rows) -> Floats:
        """The estimated number of items. It never falls as a sketch grows."""

    @abstractmethod
    def jaccard(self, row: int, others: Rows) -> Floats:
        """The estimated Jaccard similarity of one row to each of the others."""

    @abstractmethod
    def dump(self, rows: Rows) -> Ragged:
        """Bytes that depend only on the set of items in each row."""

    @abstractmethod
    def load(self, rows: Rows, dumped: Ragged) -> None:
        """Fill empty rows from `dump`'s bytes."""


class Sketch(ABC):
    """A kind of sketch at a chosen size."""

    error: float
    """The relative standard error of a size."""

    jaccard_error: float
    """The largest standard error of a Jaccard similarity, in absolute terms."""

    @abstractmethod
    def table(self) -> SketchTable:
        """A table with no rows."""


DEFAULT_ERROR = 0.065


FINEST_ERROR = 0.005
"""Below it, a register's index no longer fits the two bytes that `dump` gives it."""


def checked_error(error: float) -> float:
    if not FINEST_ERROR <= error < 1:
        raise ValueError(f"error must be from {FINEST_ERROR} to below 1, got {error}")
    return error


def jaccard_from_sizes(ours: float, theirs: Floats, unions: Floats) -> Floats:
    """By inclusion and exclusion, for sketches that can tell only sizes."""
    return np.clip((ours + theirs - unions) / np.maximum(unions, 1), 0, 1)

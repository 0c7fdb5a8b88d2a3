"""How large the whole graph was at each earlier time."""

import math
from bisect import bisect
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sketches.graph.arrays import distinct, grown
from sketches.graph.compiled import Ints
from sketches.graph.edges import NEVER
from stream_app.clock import DAY, NO_TIME
from stream_app.stores.tables import PAGE, Changes, Saved, field_of

_COLUMNS = 4  # when the cell ends, then the fields of Totals
_LOST, _LONG_AGO = NO_TIME, NO_TIME + 1  # as ends of cells

_DETAILED = 3 * DAY
"""Cells are kept apart for at least as long as a warm-up looks back."""


class Totals(NamedTuple):
    """Distinct directed edges (deleted ones too), vertices, and timed sender-recipient pairs."""

    edges: int
    vertices: int
    messages: int


class Growth:
    """What one partition gained in each *cell*: a step of event time, one window long."""

    def __init__(self, step: int) -> None:
        self.step = step
        self._entries = np.zeros((0, _COLUMNS), np.int64)
        self._count = self._saved = self._stored = 0

    @property
    def entries(self) -> Ints:
        """Rows of (end of cell, edges, vertices, messages). Only the last one ever changes."""
        return self._entries[: self._count]

    def record(self, edges: Ints, vertices: Ints, messages: Ints) -> None:
        """Each argument holds the times at which one more of its kind appeared."""
        gains = _gains(self.step, edges, vertices, messages)
        if self._count and len(gains) and self.entries[-1, 0] == gains[0, 0]:
            self.entries[-1, 1:] += gains[0, 1:]
            gains = gains[1:]
        self._entries = grown(self._entries, self._count + len(gains))
        self._entries[self._count : self._count + len(gains)] = gains
        self._count += len(gains)

    def forget(self, boundary: int, keep: int, edges: int, vertices: int) -> None:
        """Merge the cells of long ago, and note that only so many edges and vertices are left."""
        entries = self.entries[self.entries[:, 0] != _LOST]
        ends = entries[:, 0]
        old = ends <= boundary - max(keep, _DETAILED + 2 * self.step)
        lost = [_LOST, entries[:, 1].sum() - edges, entries[:, 2].sum() - vertices, 0]
        merged = [_LONG_AGO, *entries[old, 1:].sum(axis=0)]
        first = [[end, 0, 0, 0] for end in np.sort(ends[old & (ends > NO_TIME // 2)])[:1]]
        self._entries = np.concatenate(([lost, merged, *first], entries[~old]))
        self._count, self._saved = len(self._entries), 0

    def save(self, changes: Changes) -> None:
        # Not cleared and written anew, which would fail the scan of any reader.
        spare = range(math.ceil(self._count / PAGE), math.ceil(self._stored / PAGE))
        changes.drop("growth", map(field_of, spare))
        unsaved = np.arange(max(self._saved - 1, 0), self._count, dtype=np.int32)
        changes.put_pages("growth", unsaved, self._count, self.entries.__getitem__)
        self._saved = self._stored = self._count

    def load(self, saved: Saved) -> None:
        self._entries = saved.pages("growth", _COLUMNS)
        self._count = self._saved = self._stored = len(self._entries)


def _gains(step: int, *kinds: Ints) -> Ints:
    every = np.concatenate(kinds)
    if len(every) and (cell := int(every.min()) // step) == int(every.max()) // step:  # most often
        return np.array([[np.int64(cell + 1) * step, *map(len, kinds)]])
    counted = [np.unique(times // step, return_counts=True) for times in kinds]
    cells = distinct(np.concatenate([cells for cells, _ in counted]))
    gains = np.zeros((len(cells), _COLUMNS), np.int64)
    gains[:, 0] = (cells + 1) * step
    for column, (some, counts) in enumerate(counted, 1):
        gains[np.searchsorted(cells, some), column] = counts
    return gains


class History:
    """The growth of all partitions together. It knows only of cells that have ended."""

    def __init__(self, step: int, partitions: Iterable[Ints]) -> None:
        entries = np.concatenate([np.zeros((0, _COLUMNS), np.int64), *partitions])
        self._lost = Totals(*entries[entries[:, 0] == _LOST, 1:].sum(axis=0).tolist())
        entries = entries[entries[:, 0] != _LOST]
        entries = entries[np.argsort(entries[:, 0], kind="stable")]
        self.step = step
        totals = np.cumsum(entries[:, 1:], axis=0)
        last = np.diff(entries[:, 0], append=2**62) != 0
        # A list and a cache: every verdict asks several times, and numpy is slow on single values.
        self._ends: list[int] = entries[last, 0].tolist()
        self._totals = totals[last]
        self._asked = {0: Totals(0, 0, 0)}
        timed = bisect(self._ends, NO_TIME // 2)
        self._start: int = self._ends[timed] - step if timed < len(self._ends) else NEVER

    def totals(self, time: int) -> Totals:
        """The graph at the last multiple of `step` that is not after `time`."""
        ended = bisect(self._ends, time)
        if ended not in self._asked:
            self._asked[ended] = Totals(*self._totals[ended - 1].tolist())
        return self._asked[ended]

    def size(self, time: int) -> Totals:
        """As `totals`, less what has been forgotten."""
        edges, vertices, messages = self.totals(time)
        return Totals(
            max(edges - self._lost.edges, 0), max(vertices - self._lost.vertices, 0), messages
        )

    def age(self, time: int) -> int:
        """How much event time had been seen by then, in whole steps."""
        return max((time - self._start) // self.step, 0) * self.step

    def time_at(self, age: int) -> int:
        """When that much event time had been seen."""
        return min(self._start + age, NEVER)

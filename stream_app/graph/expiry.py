"""When `--keep` forgets: at fixed *boundaries* of event time, so that every runner does alike.

An edge's *stamp* is a minute that none of its messages is later than. It is coarse, so that a
repeated edge is seldom written again. The coarseness, the distance between boundaries and the
margin together stay under a quarter of `--keep`.

A *generation* counts the times that a graph was made anew. Its high bits are the minute of the
last boundary passed, so a partition that hears of a generation knows what to forget.
"""

import time

import numpy as np

from sketches.graph.compiled import Ints
from sketches.graph.edges import Stamps
from stream_app.clock import DAY, NO_TIME, SECOND

MINUTE = 60 * SECOND

UNSTAMPED = 0
"""The stamp of an edge that has had a message with no time, until the next boundary."""

_REBUILD_BITS = 24


def generation_at(boundary: int) -> int:
    return boundary // MINUTE << _REBUILD_BITS


def boundary_of(generation: int) -> int:
    return (generation >> _REBUILD_BITS) * MINUTE


def stamps_of(times: Ints, grain: int = MINUTE) -> Stamps:
    minutes = np.minimum(np.maximum((times // grain + 1) * (grain // MINUTE), 1), 2**32 - 1)
    minutes[times == NO_TIME] = UNSTAMPED
    return minutes.astype(np.uint32)


def grain_for(keep: float | None) -> int:
    """Edges are stamped even while nothing is forgotten, so that `--keep` can be added later."""
    return DAY if keep is None else min(_whole_minutes(keep / 16), DAY)


def latest_sure(peaks: tuple[int, int]) -> int:
    """The later of the two latest times heard of, unless it has yet to come."""
    return peaks[1] if peaks[1] <= _now() + DAY or peaks[0] == NO_TIME else peaks[0]


class Expiry:
    def __init__(self, keep: float) -> None:
        self.keep = round(keep * SECOND)
        self.period = _whole_minutes(keep / 8)
        self._margin = self.keep // 20

    def floor(self, time: int) -> int:
        return time // self.period * self.period

    def horizon(self, peaks: tuple[int, int]) -> int:
        """How far event time has surely come. One wild time cannot move the second peak."""
        return peaks[0] + self._margin

    def is_credible(self, since: int, boundary: int) -> bool:
        """Not so a leap that would empty the graph, to a time that has yet to come."""
        return boundary - since <= self.keep or boundary <= _now()

    def cutoff(self, boundary: int) -> int:
        """What has been silent since then goes. The margin makes up for that of the horizon."""
        return boundary - self.keep - self._margin


def _whole_minutes(seconds: float) -> int:
    return max(int(seconds // 60), 1) * MINUTE


def _now() -> int:
    return round(time.time() * SECOND)

"""A cheap upper bound on what each sender has used, so that few need an exact look."""

import numpy as np

from sketches.graph.arrays import grown
from sketches.graph.compiled import AHEAD, Ints, Rows, kernel, prefetch
from stream_app.spam.budget import SPAN, WARN

_CELLS = 4
_CELL = SPAN // (_CELLS - 1)
_LATEST, _EXTRA, _COLUMNS = range(_CELLS, _CELLS + 3)


class Gauges:
    """A sender's row is a count for each of the last few cells of time, the number of the latest
    cell, and by how much its limit is above the least. Rows are not stored.
    """

    def __init__(self) -> None:
        self._gauges = np.zeros((0, _COLUMNS), np.int32)

    def add(self, senders: Rows, times: Ints) -> Ints:
        """Count one edge for each. Returns the positions at which a limit may be passed."""
        self._gauges = grown(self._gauges, int(senders.max(initial=-1)) + 1)
        return _add(self._gauges, senders, times)

    def allow(self, senders: Rows, limits: Ints | int) -> None:
        """Their limits are known to be no lower than this."""
        self._gauges = grown(self._gauges, int(senders.max(initial=-1)) + 1)
        self._gauges[senders, _EXTRA] = np.minimum(limits, 2**30) - WARN


@kernel
def _add(gauges: Rows, senders: Rows, times: Ints) -> Ints:
    over = np.empty(len(senders), np.int64)
    found = 0
    for i in range(len(senders)):
        if i + AHEAD < len(senders):
            prefetch(gauges, _COLUMNS * np.int64(senders[i + AHEAD]))
        row, cell = senders[i], times[i] // _CELL
        for passed in range(max(gauges[row, _LATEST], cell - _CELLS), cell):
            gauges[row, (passed + 1) % _CELLS] = 0
        gauges[row, _LATEST] = max(gauges[row, _LATEST], cell)
        gauges[row, gauges[row, _LATEST] % _CELLS] += 1
        used = 0
        for column in range(_CELLS):
            used += gauges[row, column]
        over[found] = i
        found += used > WARN + gauges[row, _EXTRA]
    return over[:found]

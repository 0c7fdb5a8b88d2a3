"""A cheap upper bound on what each sender has used, so that few need an exact look."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.graph.arrays import grown
from sketches.graph.compiled import Ints, Rows, kernel
from stream_app.spam.budget import SPAN, WARN

_CELLS = 4
_CELL = SPAN // (_CELLS - 1)
_GAUGE = np.dtype([("cell", np.int32), ("extra", np.int32), ("counts", np.int32, _CELLS)])


class Gauges:
    """They are not stored, and those of senders that spend nothing take no memory."""

    def __init__(self) -> None:
        self._gauges = np.zeros(0, _GAUGE)

    def add(self, senders: Rows, times: Ints) -> Ints:
        """Count one edge for each. Returns the positions at which a limit may be passed."""
        self._gauges = grown(self._gauges, int(senders.max(initial=-1)) + 1)
        return _add(self._gauges, senders, times)

    def allow(self, senders: Rows, limits: Ints | int) -> None:
        """Their limits are known to be no lower than this."""
        self._gauges = grown(self._gauges, int(senders.max(initial=-1)) + 1)
        self._gauges["extra"][senders] = np.minimum(limits, 2**30) - WARN


@kernel
def _add(gauges: NDArray[Any], senders: Rows, times: Ints) -> Ints:
    over = np.empty(len(senders), np.int64)
    found = 0
    for i in range(len(senders)):
        gauge = gauges[senders[i]]
        counts, cell = gauge["counts"], times[i] // _CELL
        for passed in range(max(gauge["cell"], cell - _CELLS), cell):
            counts[(passed + 1) % _CELLS] = 0
        gauge["cell"] = max(gauge["cell"], cell)
        counts[gauge["cell"] % _CELLS] += 1
        over[found] = i
        found += counts.sum() > WARN + gauge["extra"]
    return over[:found]

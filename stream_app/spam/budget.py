"""The budget: how many outside strangers a sender may write to in a day, given its own past.

Nothing is kept for it but a mark on each edge. The rule is `_spend`, which reads a sender's
marked edges in the order of their times.
"""

from typing import NamedTuple, Self

import numpy as np

from sketches.graph.arrays import offsets_of
from sketches.graph.compiled import Bools, Bytes, Ints, Rows, kernel
from sketches.graph.edges import Edges
from stream_app.clock import DAY, SECOND
from stream_app.settings import Settings
from stream_app.spam.marks import COUNTS, TEACHES
from stream_app.spam.warm_up import Learning

SPAN = 23 * 3600 * SECOND
"""The budget's day. It is an hour short, so that two runs of a daily job never fall in one."""

WARN, BLOCK = 25, 50
"""The limits of a sender with no past."""
WARN_GROWTH, BLOCK_GROWTH = 1.5, 2.0
"""The limits as multiples of the sender's peak."""

_YOUNG = 8  # on the first day, mail is ripe after this part of the time seen so far
_LIST_SHARE = 0.25  # of all whom it has approached: a list may gain that many in one go


def severity(settings: Settings) -> float:
    """The sensitivity as a factor: 1/3 at 0, 1 at the default, 3 at 1."""
    return float(3 ** (2 * settings.sensitivity - 1))


def leeway(settings: Settings) -> float:
    """Settings that spare more bursts raise the limits too. None lowers them."""
    return max(1, 1 / severity(settings), settings.threshold / Settings.threshold)


class Spending(NamedTuple):
    """The marked edges of some senders, each sender's in time order, and the state at each."""

    offsets: Ints
    edges: Rows
    times: Ints
    marks: Bytes
    used: Ints
    """The edges that count, within SPAN up to and with this one's time."""
    peaks: Ints
    warn: Ints
    block: Ints
    ripe: Ints
    """When the edge becomes part of the sender's past."""
    block_until_ripe: Ints
    block_at_last: Ints
    """For each sender, the limit once all of its edges are ripe."""

    @classmethod
    def of(
        cls, graph: Edges, rows: Rows, due: Ints, learning: Learning, settings: Settings
    ) -> Self:
        """Each sender's mail from before its `due` time has been judged, and its marks stand."""
        offsets, edges = graph.out.take(rows)
        kept = graph.marks[edges] & (COUNTS | TEACHES) > 0
        offsets, edges = offsets_of(kept)[offsets], edges[kept]
        times = graph.since[edges]
        order = _time_order(offsets, times)
        edges, times = edges[order], times[order]
        marks = graph.marks[edges]
        columns, at_last = _spend(offsets, times, marks.copy(), due, *learning, leeway(settings))
        used, peaks, warn, block, ripe, until_ripe = columns
        return cls(
            offsets, edges, times, marks, used, peaks, warn, block, ripe, until_ripe, at_last
        )

    def tally(self, which: Bools) -> Ints:
        """For each sender, how many of its edges are among these."""
        return np.diff(offsets_of(which)[self.offsets])

    def between(self, after: int, until: int) -> slice:
        """Of one sender: its edges with a time in that range."""
        first, last = np.searchsorted(self.times, (after, until), "right").tolist()
        return slice(first, last)


@kernel
def warn_limit(peak: int, leeway: float) -> int:
    return int(leeway * max(WARN, WARN_GROWTH * peak))


@kernel
def block_limit(peak: int, approached: int, leeway: float) -> int:
    return int(leeway * max(BLOCK, BLOCK_GROWTH * peak, min(_LIST_SHARE * approached, 2 * BLOCK)))


@kernel
def unripe(
    edges: Rows, since: Ints, marks: Bytes, offences: Ints, first: int, warm: int, young: int
) -> Rows:
    """Those of the edges, from `first` on, that teach and were not ripe at the next offence."""
    found, count = np.empty_like(edges), 0
    for edge in edges:
        if marks[edge] & TEACHES and first <= since[edge] <= offences[-1]:
            offence = offences[np.searchsorted(offences, since[edge])]
            found[count] = edge
            count += offence < _ripe(since[edge], marks[edge], warm, young)
    return found[:count]


@kernel
def _ripe(time: int, mark: np.uint8, warm: int, young: int) -> int:
    if not mark & COUNTS or time < warm:
        return time
    return time + ((time + DAY - young) // _YOUNG if time < young else SPAN)


@kernel
def _time_order(offsets: Ints, times: Ints) -> Ints:
    order = np.arange(len(times))
    for sender in range(len(offsets) - 1):
        first, end = offsets[sender], offsets[sender + 1]
        for i in range(first + 1, end):
            if times[i] < times[i - 1]:
                order[first:end] = first + np.argsort(times[first:end], kind="mergesort")
                break
    return order


@kernel
def _spend(
    offsets: Ints, times: Ints, marks: Bytes, due: Ints, warm: int, young: int, leeway: float
) -> tuple[Ints, Ints]:
    """Returns the columns of `Spending` from `used` on. It spoils `marks`."""
    columns = np.zeros((6, len(times)), np.int64)
    at_last = np.zeros(len(offsets) - 1, np.int64)
    used, peaks, warn, block = columns[0], columns[1], columns[2], columns[3]
    ripe, until_ripe = columns[4], columns[5]
    for sender in range(len(at_last)):
        first, end = offsets[sender], offsets[sender + 1]
        for i in range(first, end):
            ripe[i] = _ripe(times[i], marks[i], warm, young)

        # Four positions move through the edges. Those from `oldest` to `ahead` are the present
        # day, and those from `past` to `learnt` the day that has just become the past.
        oldest = ahead = past = learnt = spoilt = first
        spent = taught = peak = approached = 0
        for i in range(first, end + 1):
            while learnt < end and (i == end or ripe[learnt] <= times[i]):
                until_ripe[learnt] = block_limit(peak, approached, leeway)
                taught += marks[learnt] & TEACHES != 0
                approached += marks[learnt] & TEACHES != 0
                while times[past] + SPAN <= times[learnt]:
                    taught -= marks[past] & TEACHES != 0
                    past += 1
                peak = max(peak, taught)
                learnt += 1
            if i == end:
                break
            while ahead < end and times[ahead] == times[i]:
                spent += marks[ahead] & COUNTS != 0
                ahead += 1
            while times[oldest] + SPAN <= times[i]:
                spent -= marks[oldest] & COUNTS != 0
                oldest += 1
            used[i], peaks[i] = spent, peak
            warn[i], block[i] = warn_limit(peak, leeway), block_limit(peak, approached, leeway)
            # A day over the limit teaches nothing. Under `--keep`, an old one may only seem so.
            if spent > warn[i] and times[i] >= max(warm, due[sender]):
                for j in range(max(spoilt, learnt), ahead):
                    marks[j] &= 255 - TEACHES
                spoilt = ahead
        at_last[sender] = block_limit(peak, approached, leeway)
    return columns, at_last

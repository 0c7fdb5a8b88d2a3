"""Hold events until no earlier ones can come, and hand them on in time order."""

import heapq

import numpy as np

from sketches.graph.compiled import Bools
from stream_app.clock import NO_TIME
from stream_app.events import Events
from stream_app.graph.progress import Counts
from stream_app.stores.packing import columns_of, events_of
from stream_app.stores.tables import Changes, Journal, Saved


class Sequencer:
    """Events with the same time leave together, so that no verdict depends on batching."""

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        self._held = Journal[Events]("held")
        self._firsts: list[tuple[int, int]] = []
        """A heap of each held batch's first time and number: those far ahead cost no scan."""

    def __len__(self) -> int:
        return sum(map(len, self._held.entries.values()))

    @property
    def holding(self) -> bool:
        return len(self._held) > 0

    def hold(self, events: Events, counted: Bools) -> None:
        """Late events are applied like any other; `counted` marks those to count here."""
        if len(events):
            # One wild time may move the watermark, but it cannot move the second peak.
            passed = min(self._counts.watermark, self._counts.peaks[0])
            late = (events.time < passed) & (events.time != NO_TIME) & counted
            self._counts.late += int(late.sum())
            events = _in_order(events)
            latest = int(events.time[-1])
            earlier = int(np.searchsorted(events.time, latest))
            self.hear_of(int(events.time[max(earlier - 1, 0)]))
            self.hear_of(latest)
            heapq.heappush(self._firsts, (int(events.time[0]), self._held.append(events)))

    def hear_of(self, time: int) -> None:
        second, first = self._counts.peaks
        if time > second and time != first:
            self._counts.peaks = min(time, first), max(time, first)

    def release(self, watermark: int) -> Events:
        """The events before that time, and those with no time."""
        self._counts.watermark = max(self._counts.watermark, watermark)
        self._counts.front = watermark
        limit, numbers, ready = max(watermark, NO_TIME + 1), [], []
        while self._firsts and self._firsts[0][0] < limit:
            numbers.append(heapq.heappop(self._firsts)[1])
        for number in sorted(numbers):
            events = self._held.entries[number]
            count = int(np.searchsorted(events.time, limit))
            ready.append(events[:count])
            if count == len(events):
                self._held.remove(number)
            else:
                self._held.put(number, events[count:])
                heapq.heappush(self._firsts, (int(events.time[count]), number))
        return _in_order(Events.concat(ready))

    def save(self, changes: Changes) -> None:
        self._held.save(changes, columns_of)

    def load(self, saved: Saved) -> None:
        self._held.load(saved, events_of)
        self._firsts = sorted((int(held.time[0]), n) for n, held in self._held.entries.items())


def _in_order(events: Events) -> Events:
    if (events.time[1:] >= events.time[:-1]).all():
        return events
    return events[np.argsort(events.time, kind="stable")]

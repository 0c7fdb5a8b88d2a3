"""Hold events until no earlier ones can come, and hand them on in time order."""

import dataclasses
import heapq
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketches.graph.compiled import Bools
from sketches.graph.edges import NEVER
from stream_app.clock import NO_TIME
from stream_app.events import MAIL, Events
from stream_app.graph.progress import Counts
from stream_app.reading.arrays import map_distinct
from stream_app.reading.mail.naming import is_among
from stream_app.stores.packing import columns_of, events_of
from stream_app.stores.tables import Changes, Journal, Saved

_EVENTS_A_ROW = 2048


class Sequencer:
    """Events with the same time leave together, so that no verdict depends on batching."""

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        self._held = Journal[Events]("held")
        self._firsts: list[tuple[int, int]] = []
        """A heap of each held batch's first time and number: those far ahead cost no scan."""
        self._next = 0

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
            for time in peaks_of(events):
                self.hear_of(time)
            self._held.put(self._next, events)
            heapq.heappush(self._firsts, (int(events.time[0]), self._next))
            self._next += 1 + len(events) // _EVENTS_A_ROW  # leaves `save` room to split it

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

    def first_from(self, time: int) -> int:
        """The earliest time held that is not before this one, or NEVER."""
        later = (held.time[held.time.searchsorted(time) :] for held in self._held.entries.values())
        return min((int(times[0]) for times in later if len(times)), default=NEVER)

    def forget(self, ids: Sequence[str]) -> None:
        for number, events in list(self._held.entries.items()):
            if len(rest := _without(events, pa.array(ids, pa.string()))):
                self._held.put(number, rest)
            else:
                self._held.remove(number)
        self._find_firsts()

    def save(self, changes: Changes) -> None:
        entries = self._held.entries
        for number in [n for n, held in entries.items() if len(held) > _EVENTS_A_ROW]:
            events = entries[number]
            starts = range(0, len(events), _EVENTS_A_ROW)
            # Format 1 left no room after a number.
            if not any(number + i in entries for i in range(1, len(starts))):
                for i, start in enumerate(starts):
                    self._held.put(number + i, events[start : start + _EVENTS_A_ROW])
                    if i:
                        heapq.heappush(self._firsts, (int(events.time[start]), number + i))
        self._held.save(changes, columns_of)

    def load(self, saved: Saved) -> None:
        self._held.load(saved, events_of)
        ends = (n + len(held) // _EVENTS_A_ROW for n, held in self._held.entries.items())
        self._next = max(ends, default=-1) + 1
        self._find_firsts()

    def _find_firsts(self) -> None:
        self._firsts = sorted((int(held.time[0]), n) for n, held in self._held.entries.items())


def peaks_of(events: Events) -> tuple[int, int]:
    """Their two latest times, the earlier first. NO_TIME stands for one that they lack."""
    latest = int(events.time.max(initial=NO_TIME))
    return int(events.time.max(initial=NO_TIME, where=events.time < latest)), latest


def _without(events: Events, ids: pa.Array) -> Events:
    """The events between others, with the ids blanked where the mail server named them."""
    theirs = pc.or_(pc.is_in(events.sender, ids), pc.is_in(events.recipient, ids))
    events = events[np.flatnonzero(~theirs.to_numpy(zero_copy_only=False))]
    if events.mail is None:
        return events
    is_gone = partial(is_among, ids=set(ids.to_pylist()))
    facts = [
        pc.if_else(map_distinct(column, is_gone, pa.bool_()), "", column)
        if column.type == pa.string()
        else column
        for column in events.mail.flatten()
    ]
    return dataclasses.replace(events, mail=pa.StructArray.from_arrays(facts, fields=MAIL))


def _in_order(events: Events) -> Events:
    if (events.time[1:] >= events.time[:-1]).all():
        return events
    return events[np.argsort(events.time, kind="stable")]

"""One message, told twice: by the policy service as it was asked, and by the server's log."""

import numpy as np
import pyarrow.compute as pc

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bools
from sketches.graph.hashing import keys_of
from stream_app.clock import DAY, NO_TIME, SECOND
from stream_app.events import Direction, Events
from stream_app.stores.tables import Changes, Journal, Saved

_APART = 600 * SECOND
"""The most that the two times of one message differ by."""

_FURTHEST_BEHIND = DAY // 4
"""A log that trails the policy service by more is no longer waited for."""

_MOST_TOLD = 1000

_Told = tuple[int, bool]
"""An event's time, and whether the policy service told it."""


class Echoes:
    """Pairs each event of the one source with at most one of the other, between the same ends.

    Queue ids cannot pair them: a message's first recipient has none yet, and a refused one never.
    Unless `expected`, nothing is remembered until the policy service has been heard from.
    """

    def __init__(self, expected: bool) -> None:
        self._expected = expected
        self._unpaired = Journal[list[_Told]]("echoes")
        self._swept = self._saved_clock = NO_TIME
        self._clocks = {True: NO_TIME, False: NO_TIME}

    def find(self, events: Events) -> Bools:
        """Marks the events that the other source has told already."""
        echoes, mail = np.zeros(len(events), np.bool_), events.mail
        if mail is None or not len(events):
            return echoes
        asked = mail.field("asked").to_numpy(zero_copy_only=False)
        if not (self._expected or self._unpaired.entries or asked.any()):
            return echoes
        directions = mail.field("direction").to_numpy()
        rows = np.flatnonzero((directions != Direction.UNKNOWN) & (events.time != NO_TIME))
        # Or mail that is judged could hide behind the same mail, taken for inbound.
        ways = np.where(directions == Direction.IN, "<", ">")
        keys = keys_of(
            Ragged.from_text(pc.binary_join_element_wise(events.sender, events.recipient, ways))
        )
        for source in (True, False):  # a log that has fallen behind finds all that was asked
            if len(some := rows[asked[rows] == source]):
                self._clocks[source] = int(events.time[some[-1]])
                echoes[some] = self._tell(keys[some].tolist(), events.time[some].tolist(), source)
        self._sweep()
        return echoes

    def save(self, changes: Changes) -> None:
        self._unpaired.save(changes)
        if (logged := self._clocks[False]) != self._saved_clock:
            changes.put("meta", [b"logged"], [b"%d" % logged])
            self._saved_clock = logged

    def load(self, saved: Saved) -> None:
        self._unpaired.load(saved, lambda told: list(map(tuple, told)))
        self._clocks[False] = self._saved_clock = int(saved.get("meta", b"logged") or NO_TIME)

    def _tell(self, keys: list[int], times: list[int], is_asked: bool) -> list[bool]:
        paired, entries = [], self._unpaired.entries
        for key, time in zip(keys, times, strict=True):
            paired.append(key in entries and self._pair(key, time, is_asked))
            if not paired[-1] and (is_asked or time > times[-1] - _APART):
                self._unpaired.put(key, [*entries.get(key, ())[-_MOST_TOLD:], (time, is_asked)])
        return paired

    def _pair(self, key: int, time: int, is_asked: bool) -> bool:
        told = self._unpaired.entries[key]
        for place, (when, was_asked) in enumerate(told):
            if was_asked != is_asked and abs(time - when) <= _APART:
                self._keep(key, told[:place] + told[place + 1 :])
                return True
        return False

    def _sweep(self) -> None:
        asked, logged = self._clocks[True], self._clocks[False]
        now = logged if asked - logged < _FURTHEST_BEHIND else asked
        if abs(now - self._swept) > _APART:
            self._swept = now
            for key, told in list(self._unpaired.entries.items()):
                if len(kept := [one for one in told if -DAY < now - one[0] <= 2 * _APART]) < len(
                    told
                ):
                    self._keep(key, kept)

    def _keep(self, key: int, told: list[_Told]) -> None:
        if told:
            self._unpaired.put(key, told)
        else:
            self._unpaired.remove(key)

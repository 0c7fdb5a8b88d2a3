"""One message, told twice: by the policy service as it was asked, and by the server's log."""

import numpy as np
import pyarrow.compute as pc

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bools
from sketches.graph.hashing import keys_of
from stream_app.clock import NO_TIME, SECOND
from stream_app.events import Direction, Events
from stream_app.stores.tables import Changes, Journal, Saved

_APART = 600 * SECOND
"""The most that the two times of one message differ by."""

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
        self._swept = NO_TIME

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
        latest = int(events.time[-1])
        for row, key, time, is_asked in zip(
            *(column.tolist() for column in (rows, keys[rows], events.time[rows], asked[rows])),
            strict=True,
        ):
            if key in self._unpaired.entries and self._pair(key, time, is_asked):
                echoes[row] = True
            elif time > latest - _APART:
                self._unpaired.put(
                    key, [*self._unpaired.entries.get(key, ())[-999:], (time, is_asked)]
                )
        self._sweep(latest)
        return echoes

    def save(self, changes: Changes) -> None:
        self._unpaired.save(changes)

    def load(self, saved: Saved) -> None:
        self._unpaired.load(saved, lambda told: list(map(tuple, told)))

    def _pair(self, key: int, time: int, is_asked: bool) -> bool:
        told = self._unpaired.entries[key]
        for place, (when, was_asked) in enumerate(told):
            if was_asked != is_asked and abs(time - when) <= _APART:
                self._keep(key, told[:place] + told[place + 1 :])
                return True
        return False

    def _sweep(self, now: int) -> None:
        if abs(now - self._swept) > _APART:
            self._swept = now
            for key, told in list(self._unpaired.entries.items()):
                if len(kept := [one for one in told if abs(now - one[0]) <= 2 * _APART]) < len(
                    told
                ):
                    self._keep(key, kept)

    def _keep(self, key: int, told: list[_Told]) -> None:
        if told:
            self._unpaired.put(key, told)
        else:
            self._unpaired.remove(key)

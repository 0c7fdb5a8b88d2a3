"""What is remembered of the senders that have had a burst or an alert. Others have no record."""

from collections.abc import Iterable

import msgspec

from stream_app.clock import DAY, NO_TIME
from stream_app.spam.alerts import Kind
from stream_app.spam.budget import SPAN
from stream_app.spam.reputation import Memory
from stream_app.spam.sweeps import Reach
from stream_app.stores.tables import Changes, Journal, Saved

REMEMBERED = 400 * DAY
"""A record lasts so long after its last use: enough for a yearly mailing."""


class Incident(msgspec.Struct, omit_defaults=True):
    """Offences with no quiet day between them. They draw one warning and one block at most."""

    first: int
    last: int
    is_blocked: bool = False
    sign: Kind | None = None
    """What the log has added. With a sign, the limit for a warning blocks."""


class Sender(msgspec.Struct, omit_defaults=True):
    alerted: list[int] = []
    """When its last bursts that drew an alert began."""
    memory: Memory = msgspec.field(default_factory=Memory)
    reach: Reach = msgspec.field(default_factory=Reach)
    incident: Incident | None = None
    pardoned: int = NO_TIME
    excused: int = NO_TIME
    """The time of its last release as not spam."""
    used: int = NO_TIME

    def incident_at(self, time: int) -> Incident | None:
        incident = self.incident
        if incident and incident.first - SPAN < time < incident.last + SPAN:
            return None if incident.first <= self.pardoned < time else incident
        return None


class Senders:
    def __init__(self) -> None:
        self._senders = Journal[Sender]("senders")
        self.entries = self._senders.entries

    def use(self, key: int, time: int) -> Sender:
        """The record, which will be saved with whatever is changed in it."""
        sender = self.entries.get(key)
        if sender is None or time - sender.used > REMEMBERED:
            sender = Sender()
        sender.used = max(sender.used, time)
        self._senders.put(key, sender)
        return sender

    def tidy(self, now: int) -> None:
        for key, sender in list(self.entries.items()):
            if now - sender.used > REMEMBERED:
                self._senders.remove(key)
            elif (run := sender.reach.run) and run.sample and now - sender.used > SPAN:
                run.sample = b""
                self._senders.put(key, sender)

    def forget(self, keys: Iterable[int]) -> None:
        for key in self.entries.keys() & keys:
            self._senders.remove(key)

    def save(self, changes: Changes) -> None:
        self._senders.save(changes)

    def load(self, saved: Saved) -> None:
        self._senders.load(saved, lambda stored: msgspec.convert(stored, Sender))
        self.entries = self._senders.entries

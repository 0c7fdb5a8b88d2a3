"""What the policy service was asked about, as events."""

import threading
from collections import OrderedDict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_app import clock
from stream_app.clock import SECOND
from stream_app.events import Direction, Events, Mail, Outcome

_MOST_EVENTS = 200_000
_PATIENCE = 2 * SECOND
"""How long an account's recipients wait for the end of their message, and so for its queue id."""

_INBOUND_PATIENCE = 600 * SECOND


class Attempt(NamedTuple):
    sender: str
    recipient: str
    mail: Mail


@dataclass
class _Message:
    began: int
    attempts: list[Attempt] = field(default_factory=list)


class Transcript:
    """The service writes and the runner takes, each on its own thread.

    An account's attempts count whatever becomes of them. Inbound mail counts only once it is
    accepted: Postfix may yet refuse it, for reasons that come after ours.
    """

    def __init__(self) -> None:
        self.dropped = 0
        """Events for which there was no room, because nobody took the others."""
        self._own: OrderedDict[str, _Message] = OrderedDict()
        self._inbound: OrderedDict[str, _Message] = OrderedDict()
        self._ready: deque[tuple[int, Attempt]] = deque()
        self._count = self._latest = self._lent = 0
        self._lock = threading.Lock()

    def __len__(self) -> int:
        """The events that are sure to come."""
        with self._lock:
            return (
                self._lent + len(self._ready) + sum(len(one.attempts) for one in self._own.values())
            )

    def add(self, instance: str, attempt: Attempt) -> None:
        with self._lock:
            if self._count >= _MOST_EVENTS:
                self.dropped += 1
                return
            self._count += 1
            messages = self._inbound if attempt.mail.direction == Direction.IN else self._own
            messages.setdefault(instance, _Message(clock.now())).attempts.append(attempt)
            # Its end may never be asked about, and it must not seem to come after a release.
            if attempt.mail.outcome == Outcome.REFUSED:
                self._finish(messages.pop(instance), attempt.mail.message, refused=True)

    def end(self, instance: str, queue_id: str, refused: bool) -> list[Attempt]:
        """Returns the message's attempts if it is inbound."""
        with self._lock:
            for messages in (self._own, self._inbound):
                if message := messages.pop(instance, None):
                    self._finish(message, queue_id, refused)
        return message.attempts if message else []

    def take(self, delay: int = 0) -> Events:
        """In time order, those that are `delay` old."""
        with self._lock:
            now = clock.now()
            for message in _overdue(self._own, now - _PATIENCE):
                self._finish(message, "", refused=False)
            for message in _overdue(self._inbound, now - _INBOUND_PATIENCE):
                self._count -= len(message.attempts)
            taken = []
            while self._ready and (not delay or self._ready[0][0] <= now - delay):
                taken.append(self._ready.popleft())
            self._count -= len(taken)
        rows = [(attempt.sender, attempt.recipient, time) for time, attempt in taken]
        return Events.of(rows, [attempt.mail for _, attempt in taken])

    @contextmanager
    def lent(self) -> Iterator[Events]:
        """As `take`, but they count as here until the block ends, and as dropped if it fails."""
        events = self.take()
        self._lent = len(events)
        try:
            yield events
        except Exception:
            self.dropped += len(events)
            raise
        finally:
            self._lent = 0

    def _finish(self, message: _Message, queue_id: str, refused: bool) -> None:
        self._latest = max(self._latest, clock.now())  # the clock may be set back
        for sender, recipient, mail in message.attempts:
            outcome = Outcome.REFUSED if refused else mail.outcome
            mail = mail._replace(message=queue_id or mail.message, outcome=outcome)
            self._ready.append((self._latest, Attempt(sender, recipient, mail)))


def _overdue(messages: OrderedDict[str, _Message], before: int) -> list[_Message]:
    found = []
    while messages and next(iter(messages.values())).began < before:
        found.append(messages.popitem(last=False)[1])
    return found

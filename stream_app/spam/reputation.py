"""What a sender's earlier bursts say about its next one.

A *stranger* has exchanged no message with the sender, recent alerted bursts aside. A *reader*
has been written to before and has never answered.
"""

from typing import NamedTuple

import msgspec
import numpy as np

from sketches.graph.compiled import Bools
from sketches.graph.edges import NEVER
from stream_app.clock import DAY
from stream_app.spam.evidence import Contacts
from stream_app.spam.marks import drew_alert

PROBATION = 5 * DAY
"""How long an alerted burst makes no acquaintances: less than a weekly newsletter's interval."""

_LIST_GROWTH = 0.25
_MOST_SPANS = 16


class Span(msgspec.Struct, array_like=True, omit_defaults=True):
    """The event times that the messages of an alerted burst lie between."""

    first: int
    last: int
    ends_after: int | None = None
    """The start of the burst after which its probation ends."""


class Tally(msgspec.Struct, array_like=True):
    """The audience of a long burst, added up window by window."""

    started: int
    counted: int
    """The time up to which it is counted."""
    readers: int = 0
    strangers: int = 0


class Memory(msgspec.Struct, omit_defaults=True):
    """What is remembered of a sender between checks."""

    alerted: list[Span] = []
    allowance: int = 0
    """How many strangers in one burst may be the new subscribers of the sender's list."""
    tally: Tally | None = None


class Audience(NamedTuple):
    """The masks are over the recipients of one check. The totals are for its whole burst."""

    is_stranger: Bools
    is_repeated: Bools
    """The strangers that were written to in an alerted burst."""
    total_readers: int
    total_strangers: int


def take_audience(contacts: Contacts, memory: Memory) -> Audience:
    """Call it once for each check, in order: a throttled mailing is added up window by window."""
    is_silent = contacts.heard == NEVER
    is_repeated = np.zeros(contacts.recipients, np.bool_)
    for span in _on_probation(memory, contacts):
        is_repeated |= is_silent & (span.first <= contacts.wrote) & (contacts.wrote <= span.last)
    is_stranger = is_repeated | (is_silent & (contacts.wrote == NEVER))
    strangers = int(np.count_nonzero(is_stranger))
    readers = int(np.count_nonzero(is_silent)) - strangers

    if memory.tally and memory.tally.started != contacts.started:
        memory.tally = None
    tally = memory.tally or Tally(contacts.started, contacts.started)
    if contacts.as_of >= tally.counted:
        tally = memory.tally = Tally(
            contacts.started, contacts.time, tally.readers + readers, tally.strangers + strangers
        )
    return Audience(
        is_stranger, is_repeated, max(tally.readers, readers), max(tally.strangers, strangers)
    )


def most_strangers(contacts: Contacts, has_drawn_alerts: bool) -> int:
    """A bound on the strangers of a check that holds whatever else the memory says."""
    is_silent = contacts.heard == NEVER
    possible = is_silent if has_drawn_alerts else is_silent & (contacts.wrote == NEVER)
    return int(np.count_nonzero(possible))


def acquaintances(contacts: Contacts, memory: Memory, heard_by: int) -> int:
    """The recipients written to before, but not in alerted mail, or heard from by then."""
    is_known = (contacts.wrote != NEVER) & ~drew_alert(contacts.marks)
    for span in memory.alerted:
        is_known &= (contacts.wrote < span.first) | (span.last < contacts.wrote)
    return int(np.count_nonzero(is_known | (contacts.heard <= heard_by)))


def record_pass(audience: Audience, memory: Memory) -> None:
    """A list that was mailed without an alert may gain new subscribers."""
    _allow(memory, int(_LIST_GROWTH * (audience.total_readers + audience.total_strangers)))


def record_alert(contacts: Contacts, audience: Audience, memory: Memory) -> None:
    """Put a burst on probation."""
    # A burst's messages reach a window before its first check, and a window after its last.
    span = Span(contacts.started - contacts.window, contacts.time + contacts.window)
    memory.alerted = [*_on_probation(memory, contacts), span][-_MOST_SPANS:]
    _reconsider(contacts, audience, memory)


def extend_alert(contacts: Contacts, audience: Audience, memory: Memory) -> None:
    """The latest alerted burst has gone on."""
    if spans := memory.alerted:
        spans[-1].last = max(spans[-1].last, contacts.time + contacts.window)
        _reconsider(contacts, audience, memory)


def _reconsider(contacts: Contacts, audience: Audience, memory: Memory) -> None:
    """Learn from an alerted burst, or one wrong alert would condemn every later issue of a list."""
    if 2 * np.count_nonzero(audience.is_repeated) > np.count_nonzero(audience.is_stranger):
        # Not at once, or the rest of a second wave would pass for readers.
        wrote = contacts.wrote[audience.is_repeated]
        for span in memory.alerted[:-1]:
            if span.ends_after is None and np.any((span.first <= wrote) & (wrote <= span.last)):
                span.ends_after = contacts.started
    if audience.total_readers > audience.total_strangers:
        _allow(memory, audience.total_readers)  # the new subscribers merely came in a block


def _allow(memory: Memory, strangers: int) -> None:
    memory.allowance = max(memory.allowance, strangers)


def _on_probation(memory: Memory, contacts: Contacts) -> list[Span]:
    return [
        span
        for span in memory.alerted
        if contacts.time - span.last < PROBATION and span.ends_after in (None, contacts.started)
    ]

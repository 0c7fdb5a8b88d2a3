"""What a sender's earlier bursts say about its next one.

A *stranger* has exchanged no message with the sender, recent alerted bursts aside. A *reader*
has been written to before and has never answered.
"""

from typing import Any, NamedTuple

import numpy as np

from sketches.graph.compiled import Bools
from sketches.graph.edges import NEVER
from stream_app.clock import DAY
from stream_app.spam.evidence import Contacts

Memory = dict[str, Any]
"""What is remembered of a sender between checks. It is stored as JSON unless it is empty.

`alerted` lists the [first, last] event times of recent bursts that drew an alert; a third time
is the start of the burst after which that probation ends. `allowance` is how many strangers a
burst may hold as new subscribers. `tally` is [start of a long burst, time counted up to,
readers, strangers].
"""

PROBATION = 5 * DAY
"""How long an alerted burst makes no acquaintances: less than a weekly newsletter's interval."""

_LIST_GROWTH = 0.25
_MOST_SPANS = 16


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
    for first, last, *_ in _on_probation(memory, contacts):
        is_repeated |= is_silent & (first <= contacts.wrote) & (contacts.wrote <= last)
    is_stranger = is_repeated | (is_silent & (contacts.wrote == NEVER))
    strangers = int(np.count_nonzero(is_stranger))
    readers = int(np.count_nonzero(is_silent)) - strangers

    if memory.get("tally", [contacts.started])[0] != contacts.started:
        del memory["tally"]
    _, counted, all_readers, all_strangers = memory.get("tally", (0, contacts.started, 0, 0))
    if contacts.as_of >= counted:
        all_readers, all_strangers = all_readers + readers, all_strangers + strangers
        memory["tally"] = [contacts.started, contacts.time, all_readers, all_strangers]
    return Audience(
        is_stranger, is_repeated, max(all_readers, readers), max(all_strangers, strangers)
    )


def most_strangers(contacts: Contacts, has_drawn_alerts: bool) -> int:
    """A bound on the strangers of a check that holds whatever else the memory says."""
    is_silent = contacts.heard == NEVER
    possible = is_silent if has_drawn_alerts else is_silent & (contacts.wrote == NEVER)
    return int(np.count_nonzero(possible))


def allowance(memory: Memory) -> int:
    """How many strangers in one burst may be the new subscribers of the sender's list."""
    return int(memory.get("allowance", 0))


def record_pass(audience: Audience, memory: Memory) -> None:
    """A list that was mailed without an alert may gain new subscribers."""
    _allow(memory, int(_LIST_GROWTH * (audience.total_readers + audience.total_strangers)))


def record_alert(contacts: Contacts, audience: Audience, memory: Memory) -> None:
    """Put a burst on probation."""
    # A burst's messages reach a window before its first check, and a window after its last.
    span = [contacts.started - contacts.window, contacts.time + contacts.window]
    memory["alerted"] = [*_on_probation(memory, contacts), span][-_MOST_SPANS:]
    _reconsider(contacts, audience, memory)


def extend_alert(contacts: Contacts, audience: Audience, memory: Memory) -> None:
    """The latest alerted burst has gone on."""
    if spans := memory.get("alerted"):
        spans[-1][1] = max(spans[-1][1], contacts.time + contacts.window)
        _reconsider(contacts, audience, memory)


def _reconsider(contacts: Contacts, audience: Audience, memory: Memory) -> None:
    """Learn from an alerted burst, or one wrong alert would condemn every later issue of a list."""
    if 2 * np.count_nonzero(audience.is_repeated) > np.count_nonzero(audience.is_stranger):
        # Not at once, or the rest of a second wave would pass for readers.
        wrote = contacts.wrote[audience.is_repeated]
        for span in memory["alerted"][:-1]:
            if len(span) == 2 and np.any((span[0] <= wrote) & (wrote <= span[1])):
                span.append(contacts.started)
    if audience.total_readers > audience.total_strangers:
        _allow(memory, audience.total_readers)  # the new subscribers merely came in a block


def _allow(memory: Memory, strangers: int) -> None:
    if strangers > allowance(memory):
        memory["allowance"] = strangers


def _on_probation(memory: Memory, contacts: Contacts) -> list[list[int]]:
    return [
        span
        for span in memory.get("alerted", ())
        if contacts.time - span[1] < PROBATION and span[2:] in ([], [contacts.started])
    ]

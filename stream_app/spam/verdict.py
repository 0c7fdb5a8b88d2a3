"""Is this burst spam? docs/spam.md explains the rules and measures them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sketches.graph.edges import NEVER
from stream_app.clock import SECOND
from stream_app.settings import Settings
from stream_app.spam import groups, reputation
from stream_app.spam.alerts import Verdict
from stream_app.spam.budget import BLOCK, WARN, WARN_GROWTH, leeway, severity, warn_limit
from stream_app.spam.evidence import Contacts, Evidence
from stream_app.spam.marks import COLLEAGUE, OUTSIDER
from stream_app.spam.reputation import Audience, Memory
from stream_app.spam.warm_up import first_contact_share, is_warm, spell_duration

GROWTH = 1.25
"""A burst is judged again each time it has grown by this factor."""

_SHARE = 0.7
_LEAST_SHARE = _SHARE / 2
_OPEN_NETWORK = 0.25  # the share of first contacts at which writing to strangers is normal
_TYPING_TIME = 20 * SECOND
_COLLEAGUES = 3  # thresholds: a smaller burst inside the site is a meeting or a project
_UNMET = 150


class _Findings(NamedTuple):
    audience: Audience
    strangers: int
    unexplained: int


def is_doubtful(contacts: Contacts, has_drawn_alerts: bool, settings: Settings) -> bool:
    """False if there are too few strangers for an alert, whatever the links among them."""
    if settings.rule != "strangers":
        return True
    needed = contacts.recipients * math.pow(_LEAST_SHARE, severity(settings))
    return reputation.most_strangers(contacts, has_drawn_alerts) >= needed


def judge(
    evidence: Evidence, memory: Memory, peak: Callable[[], int], settings: Settings
) -> Verdict | None:
    """Each check of a sender goes, in time order, to this or to one of the next two.

    `peak` gives the most outside strangers that the sender has written to in an earlier day.
    """
    audience = reputation.take_audience(evidence, memory)
    if is_warm(evidence.history, evidence.as_of, settings):
        strangers = int(np.count_nonzero(audience.is_stranger))
        unexplained = groups.unexplained(evidence, audience.is_stranger, severity(settings))
        found = _Findings(audience, strangers, unexplained)
        if reason := _accuse(evidence, found, memory, peak, settings):
            reputation.record_alert(evidence, audience, memory)
            return Verdict("burst", reason, unexplained / evidence.recipients, strangers)
    reputation.record_pass(audience, memory)
    return None


def acquit(contacts: Contacts, memory: Memory) -> None:
    """What `judge` would do with a check that is not doubtful."""
    reputation.record_pass(reputation.take_audience(contacts, memory), memory)


def prolong(contacts: Contacts, memory: Memory) -> None:
    """For the later checks of a burst that has drawn its alert."""
    reputation.extend_alert(contacts, reputation.take_audience(contacts, memory), memory)


def excuses_day(evidence: Evidence, settings: Settings) -> bool:
    """With no domains nobody is an outsider, so a day's strangers may be a group, or the custom."""
    if evidence.started == evidence.time and evidence.recipients <= BLOCK:
        return True  # a single message, which the rule for bursts has let pass
    is_custom = first_contact_share(evidence.history, evidence.as_of) >= _OPEN_NETWORK
    # Not the sender's own limit: one link in each run would raise that by half, time after time.
    limit = warn_limit(WARN if is_custom and evidence.sender_in_degree else 0, leeway(settings))
    everyone = np.ones(evidence.recipients, np.bool_)
    return groups.unexplained(evidence, everyone, severity(settings)) <= limit


def _accuse(
    evidence: Evidence,
    found: _Findings,
    memory: Memory,
    peak: Callable[[], int],
    settings: Settings,
) -> str | None:
    """The reason why it is spam, if it is."""
    wrote = f"Wrote to {evidence.recipients:,} recipients within {spell_duration(settings.window)}"
    if settings.rule == "rate":
        return f"{wrote}, more than the limit of {settings.threshold:,} for a burst."
    if settings.rule == "clustering":
        most = int(max(settings.sensitivity - 0.5, 0) / 5 * evidence.pairs)
        reason = f"{wrote}, with {_links(evidence)}: a burst needs more than its limit of {most:,}."
        return reason if len(evidence.links) <= most else None

    factor = severity(settings)
    in_window = max(
        math.ceil(evidence.recipients * math.pow(_share_needed(evidence), factor)) - 1,
        _sociable(evidence, settings) / factor,
    )
    if found.unexplained - _unmet_colleagues(evidence) <= in_window:
        return None
    # In the whole burst, if its earlier windows were like this one.
    so_far = found.audience.total_strangers * found.unexplained / found.strangers
    in_burst = _expected_strangers(evidence, found, memory, peak, settings) / factor
    if so_far <= in_burst:
        return None
    whole = f", with {round(so_far):,} so far," if in_burst >= found.unexplained else ""
    limit = f"past its limit of {int(max(in_window, in_burst)):,} strangers"
    return f"{wrote}, {_describe(evidence, found)}: a burst{whole} {limit}."


def _unmet_colleagues(evidence: Evidence) -> int:
    """Addresses of the site that are new to the graph show its gaps, unless they are very many."""
    is_colleague = evidence.marks[: evidence.examined] & COLLEAGUE > 0
    unmet = int(np.count_nonzero(is_colleague & (evidence.first_seen == NEVER)))
    return unmet if unmet <= _UNMET else 0


def _expected_strangers(
    evidence: Evidence,
    found: _Findings,
    memory: Memory,
    peak: Callable[[], int],
    settings: Settings,
) -> float:
    """How many strangers in one burst are no surprise from this sender."""
    # A burst that goes on for days counts the same readers again and again.
    subscribers = min(memory.allowance, evidence.sender_out_degree)
    marks = evidence.marks[found.audience.is_stranger]
    if 2 * np.count_nonzero(marks & COLLEAGUE) > len(marks):
        size = evidence.history.size(evidence.as_of)
        recipients = min(_COLLEAGUES * settings.threshold, size.vertices / 4)
        return max(subscribers, recipients * found.unexplained / evidence.recipients)
    if 2 * np.count_nonzero(marks & OUTSIDER) > len(marks):
        return max(subscribers, WARN_GROWTH * peak())
    return subscribers


def _share_needed(evidence: Evidence) -> float:
    """The share of unexplained strangers that marks a list as picked blindly."""
    # Whoever steals the account of someone widely known hits its contacts even when blind.
    vertices = max(evidence.history.size(evidence.as_of).vertices, 1)
    return max(_SHARE * (1 - evidence.sender_in_degree / vertices), _LEAST_SHARE)


def _sociable(evidence: Evidence, settings: Settings) -> float:
    """How many strangers a person might greet by hand, as far as that is the custom here."""
    if not evidence.sender_in_degree:
        return 0
    custom = min(first_contact_share(evidence.history, evidence.as_of) / _OPEN_NETWORK, 1)
    typed = GROWTH * settings.threshold + (evidence.time - evidence.started) / _TYPING_TIME
    return custom * min(typed, 3 * settings.threshold)


def _links(evidence: Evidence) -> str:
    count, among = len(evidence.links), "the recipients"
    if evidence.examined < evidence.recipients:
        among = f"a sample of {evidence.examined:,}"
    return f"{count:,} link{'' if count == 1 else 's'} among {among}"


def _describe(evidence: Evidence, found: _Findings) -> str:
    if np.count_nonzero(evidence.first_seen == NEVER) == evidence.recipients:
        return "all of them addresses never seen before"
    strangers = f"{found.strangers:,} of them strangers to the sender"
    if repeated := np.count_nonzero(found.audience.is_repeated):
        strangers += f" ({repeated:,} known only from an alerted burst)"
    if found.unexplained < found.strangers:
        return f"{strangers}, of whom {found.unexplained:,} know no other recipient"
    chance = groups.expected_links(evidence)
    return f"{strangers}, with {_links(evidence)} where chance gives {chance:,.1f}"

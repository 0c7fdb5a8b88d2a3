"""Is this burst spam? docs/spam.md explains the rules and measures them."""

import math
from dataclasses import dataclass

import numpy as np

from sketches.graph.compiled import Floats, Ints
from sketches.graph.edges import NEVER
from stream_app.clock import SECOND
from stream_app.settings import Settings
from stream_app.spam import reputation
from stream_app.spam.evidence import Contacts, Evidence
from stream_app.spam.reputation import Audience, Memory
from stream_app.spam.warm_up import first_contact_share, is_warm, spell_duration

GROWTH = 1.25
"""A burst is judged again each time it has grown by this factor."""

_SHARE = 0.7
_LEAST_SHARE = _SHARE / 2
_OPEN_NETWORK = 0.25  # the share of first contacts at which writing to strangers is normal
_TYPING_TIME = 20 * SECOND


@dataclass(frozen=True)
class Verdict:
    """Why a burst is spam. Links are those among the examined recipients.

    `new_recipients` counts the strangers, and `score` is the share of the recipients who are
    strangers that no group accounts for.
    """

    reason: str
    score: float
    new_recipients: int
    expected_links: float


@dataclass(frozen=True)
class _Findings:
    """A stranger is *unexplained* unless the recipients form a group and it has a link there."""

    audience: Audience
    strangers: int
    unexplained: int
    expected_links: float


def is_doubtful(contacts: Contacts, has_drawn_alerts: bool, settings: Settings) -> bool:
    """False if there are too few strangers for an alert, whatever the links among them."""
    if settings.rule != "strangers":
        return True
    needed = contacts.recipients * math.pow(_LEAST_SHARE, _severity(settings))
    return reputation.most_strangers(contacts, has_drawn_alerts) >= needed


def judge(evidence: Evidence, memory: Memory, settings: Settings) -> Verdict | None:
    """Each check of a sender goes, in time order, to this or to one of the next two."""
    audience = reputation.take_audience(evidence, memory)
    if is_warm(evidence.history, evidence.as_of, settings):
        found = _examine(evidence, audience, settings)
        if _is_spam(evidence, found, memory, settings):
            reputation.record_alert(evidence, audience, memory)
            return Verdict(
                reason=_explain(evidence, found, settings),
                score=found.unexplained / evidence.recipients,
                new_recipients=found.strangers,
                expected_links=found.expected_links,
            )
    reputation.record_pass(audience, memory)
    return None


def acquit(contacts: Contacts, memory: Memory) -> None:
    """What `judge` would do with a check that is not doubtful."""
    reputation.record_pass(reputation.take_audience(contacts, memory), memory)


def prolong(contacts: Contacts, memory: Memory) -> None:
    """For the later checks of a burst that has drawn its alert."""
    reputation.extend_alert(contacts, reputation.take_audience(contacts, memory), memory)


def _severity(settings: Settings) -> float:
    """The sensitivity as a factor: 1/3 at 0, 1 at the default, 3 at 1."""
    return math.pow(3, 2 * settings.sensitivity - 1)


def _examine(evidence: Evidence, audience: Audience, settings: Settings) -> _Findings:
    strangers = int(np.count_nonzero(audience.is_stranger))
    is_linked = np.zeros(evidence.examined, np.bool_)
    is_linked[evidence.links.ravel()] = True
    sampled = audience.is_stranger[: evidence.examined]

    expected = _expected_links(evidence)
    margin = (expected / 2 + 2 * math.sqrt(expected)) * _severity(settings)
    is_group = len(evidence.links) > expected + margin
    explained = float(is_linked[sampled].mean()) if is_group and sampled.any() else 0.0
    return _Findings(
        audience=audience,
        strangers=strangers,
        unexplained=round(strangers * (1 - explained)),
        expected_links=expected,
    )


def _expected_links(evidence: Evidence) -> float:
    """Links among the examined recipients if each kept its degrees but chose contacts blindly."""
    outs, ins = _unrounded(evidence.out_degrees), _unrounded(evidence.in_degrees)
    totals = evidence.history.totals(evidence.as_of)
    # Each vertex's first edge is left out. Otherwise one large list of addresses that appear
    # nowhere else would dilute chance so far that any few colleagues passed for a group.
    edges = max(totals.edges - totals.vertices, outs.sum(), ins.sum(), 1)
    expected = float((outs.sum() * ins.sum() - outs @ ins) / edges)
    return min(max(expected, 0.0), _pairs(evidence))


def _unrounded(degrees: Ints) -> Floats:
    """The middle of each degree's step. Small degrees are exact."""
    return np.where(degrees > 8, degrees * 1.07, degrees)


def _pairs(evidence: Evidence) -> int:
    return evidence.examined * (evidence.examined - 1)


def _is_spam(evidence: Evidence, found: _Findings, memory: Memory, settings: Settings) -> bool:
    if settings.rule == "rate":
        return True
    if settings.rule == "clustering":
        return len(evidence.links) <= max(settings.sensitivity - 0.5, 0) / 5 * _pairs(evidence)
    severity = _severity(settings)
    return (
        found.unexplained >= evidence.recipients * math.pow(_share_needed(evidence), severity)
        and found.unexplained > _sociable(evidence, settings) / severity
        and _unexplained_so_far(found) > _subscribers(evidence, memory) / severity
    )


def _unexplained_so_far(found: _Findings) -> float:
    """In the whole burst, if its earlier windows were like this one."""
    return found.audience.total_strangers * found.unexplained / found.strangers


def _subscribers(evidence: Evidence, memory: Memory) -> int:
    # A burst that goes on for days counts the same readers again and again.
    return min(memory.allowance, evidence.sender_out_degree)


def _share_needed(evidence: Evidence) -> float:
    """The share of unexplained strangers that marks a list as picked blindly."""
    # Whoever steals the account of someone widely known hits its contacts even when blind.
    vertices = max(evidence.history.totals(evidence.as_of).vertices, 1)
    return max(_SHARE * (1 - evidence.sender_in_degree / vertices), _LEAST_SHARE)


def _sociable(evidence: Evidence, settings: Settings) -> float:
    """How many strangers a person might greet by hand, as far as that is the custom here."""
    if not evidence.sender_in_degree:
        return 0
    custom = min(first_contact_share(evidence.history, evidence.as_of) / _OPEN_NETWORK, 1)
    typed = GROWTH * settings.threshold + (evidence.time - evidence.started) / _TYPING_TIME
    return custom * min(typed, 3 * settings.threshold)


def _explain(evidence: Evidence, found: _Findings, settings: Settings) -> str:
    wrote = f"Wrote to {evidence.recipients:,} recipients within {spell_duration(settings.window)}"
    if settings.rule == "rate":
        return f"{wrote}, more than the limit of {settings.threshold:,}."
    count = len(evidence.links)
    among = "the recipients"
    if evidence.examined < evidence.recipients:
        among = f"a sample of {evidence.examined:,}"
    links = f"{count:,} link{'' if count == 1 else 's'} among {among}"
    if settings.rule == "clustering":
        return f"{wrote}, with {links}."

    if np.count_nonzero(evidence.first_seen == NEVER) == evidence.recipients:
        return f"{wrote}, all of them addresses never seen before."
    strangers = f"{found.strangers:,} of them strangers to the sender"
    if repeated := np.count_nonzero(found.audience.is_repeated):
        strangers += f" ({repeated:,} known only from an alerted burst)"
    if found.unexplained < found.strangers:
        return f"{wrote}, {strangers}, of whom {found.unexplained:,} know no other recipient."
    return f"{wrote}, {strangers}, with {links} where chance gives {found.expected_links:,.1f}."

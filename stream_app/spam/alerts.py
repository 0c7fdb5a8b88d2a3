"""An alert as it is published."""

import hashlib
from collections.abc import Sequence
from typing import Literal, NamedTuple, NotRequired, TypedDict

from sketches.index.subsets import density
from stream_app.clock import rfc3339
from stream_app.spam.advice import advice_for
from stream_app.spam.evidence import Check, Evidence
from stream_app.spam.groups import expected_links
from stream_app.spam.trails import Facts

Level = Literal["warn", "block"]
Kind = Literal["burst", "strangers", "sweep", "bounces", "origins"]

SAMPLE = 40
"""The most recipients that an alert names."""

_FACTS = 10


class Alert(TypedDict):
    """docs/spam.md explains the keys. An alert with no `level` is older, and is a warning."""

    id: str
    sender: str
    time: str
    level: NotRequired[Level]
    kind: NotRequired[Kind]
    reason: str
    score: float
    recipients: int
    new_recipients: int
    examined: int
    links: int
    expected_links: float
    clustering: float
    upper_bound: float
    sample: list[str]
    sample_links: list[list[int]]
    origins: NotRequired[list[str]]
    claimed_senders: NotRequired[list[str]]
    messages: NotRequired[list[str]]
    advice: NotRequired[str]


class Verdict(NamedTuple):
    """Why some mail is spam. `new_recipients` counts the strangers."""

    kind: Kind
    reason: str
    score: float
    new_recipients: int
    level: Level = "warn"


class Case(NamedTuple):
    """An offence that draws an alert."""

    check: Check
    verdict: Verdict
    evidence: Evidence | None = None


def is_block(alert: Alert) -> bool:
    return alert.get("level") == "block"


def alert_of(case: Case, evidence: Evidence, names: Sequence[str | None], facts: Facts) -> Alert:
    """`names` are those of the first recipients, as far as they are known."""
    sender, verdict = case.check.name, case.verdict
    named = sorted((name, position) for position, name in enumerate(names) if name is not None)
    places = {position: place for place, (_, position) in enumerate(named)}
    near = evidence.links[evidence.links.max(axis=1, initial=0) < SAMPLE].tolist()
    identity = f"{sender}\n{evidence.time}" + "\nblock" * (verdict.level == "block")
    alert: Alert = {
        "id": hashlib.sha256(identity.encode()).hexdigest()[:20],
        "sender": sender,
        "time": rfc3339(evidence.time),
        "level": verdict.level,
        "kind": verdict.kind,
        "reason": verdict.reason,
        "score": round(verdict.score, 3),
        "recipients": evidence.recipients,
        "new_recipients": verdict.new_recipients,
        "examined": evidence.examined,
        "links": len(evidence.links),
        "expected_links": round(expected_links(evidence), 2),
        "clustering": density(len(evidence.links), evidence.examined),
        "upper_bound": density(evidence.upper_bound, evidence.examined),
        "sample": [name for name, _ in named],
        "sample_links": sorted([places[u], places[v]] for u, v in near if {u, v} <= places.keys()),
    }
    if facts.origins:
        alert["origins"] = facts.origins[:_FACTS]
    if facts.claimed:
        alert["claimed_senders"] = facts.claimed[:_FACTS]
    if facts.messages:
        alert["messages"] = facts.messages[:_FACTS]
    if verdict.level == "block":
        alert["advice"] = advice_for(sender)
    return alert

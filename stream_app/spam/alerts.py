"""An alert as it is published."""

import hashlib
from collections.abc import Sequence
from typing import Literal, NotRequired, TypedDict

from sketches.index.subsets import density
from stream_app.clock import rfc3339
from stream_app.spam.evidence import Evidence
from stream_app.spam.verdict import Verdict

Level = Literal["warn", "block"]
Kind = Literal["burst", "strangers", "sweep", "bounces", "origins"]

SAMPLE = 40
"""The most recipients that an alert names."""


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


def is_block(alert: Alert) -> bool:
    return alert.get("level") == "block"


def alert_of(
    sender: str, evidence: Evidence, verdict: Verdict, names: Sequence[str | None]
) -> Alert:
    """`names` are those of the first recipients, as far as they are known."""
    named = sorted((name, position) for position, name in enumerate(names) if name is not None)
    places = {position: place for place, (_, position) in enumerate(named)}
    near = evidence.links[evidence.links.max(axis=1, initial=0) < SAMPLE].tolist()
    return {
        "id": hashlib.sha256(f"{sender}\n{evidence.time}".encode()).hexdigest()[:20],
        "sender": sender,
        "time": rfc3339(evidence.time),
        "level": "warn",
        "kind": "burst",
        "reason": verdict.reason,
        "score": round(verdict.score, 3),
        "recipients": evidence.recipients,
        "new_recipients": verdict.new_recipients,
        "examined": evidence.examined,
        "links": len(evidence.links),
        "expected_links": round(verdict.expected_links, 2),
        "clustering": density(len(evidence.links), evidence.examined),
        "upper_bound": density(evidence.upper_bound, evidence.examined),
        "sample": [name for name, _ in named],
        "sample_links": sorted([places[u], places[v]] for u, v in near if {u, v} <= places.keys()),
    }

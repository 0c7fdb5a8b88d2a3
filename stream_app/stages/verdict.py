"""Is this burst spam?"""

import math
from dataclasses import dataclass
from typing import Any

from sketches.edges import NEVER
from stream_app.clock import SECOND
from stream_app.settings import Settings
from stream_app.stages.evidence import Evidence
from stream_app.stages.history import History

GROWTH = 1.25
"""A burst is judged again each time it has grown by this factor."""

Memory = dict[str, Any]
"""What is remembered of a sender between checks. It is stored as JSON unless it is empty."""


@dataclass(frozen=True)
class Verdict:
    """Why a burst is spam. Links are those among the examined recipients."""

    reason: str
    score: float
    new_recipients: int
    expected_links: float


def warming_up(history: History, as_of: int, settings: Settings) -> str | None:
    """While no alert can be raised yet, a few words for `status` on what is still needed."""
    needed = (settings.warm_up or 0) * SECOND - history.age(as_of)
    return f"{needed / SECOND:.0f} s of traffic to go" if needed > 0 else None


def judge(evidence: Evidence, memory: Memory, settings: Settings) -> Verdict | None:
    """Called for each check of a burst, in time order, until it returns a verdict."""
    if warming_up(evidence.history, evidence.as_of, settings):
        return None
    outs, ins = evidence.out_degrees, evidence.in_degrees
    edges = max(evidence.history.totals(evidence.as_of).edges, 1)
    expected = float(outs.sum() * ins.sum() - outs @ ins) / edges
    new = int((evidence.wrote == NEVER).sum())
    if new < 0.6 * evidence.recipients:
        return None
    if len(evidence.links) > 1.5 * expected + 2 * math.sqrt(expected):
        return None
    reason = f"Wrote to {evidence.recipients} recipients, {new} of them new."
    return Verdict(reason, new / evidence.recipients, new, expected)


def prolong(memory: Memory, time: int, settings: Settings) -> None:
    """Called in place of `judge` for the later checks of a burst that has drawn its alert."""

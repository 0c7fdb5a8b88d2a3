"""What a sender's earlier bursts say about its next one."""

from typing import Any

import numpy as np

from sketches.compiled import Bools, Ints
from stream_app.clock import SECOND

Memory = dict[str, Any]
"""What is remembered of a sender between checks. It is stored as JSON unless it is empty.

`alerted` lists the [first, last] event times of recent bursts that drew an alert. `audience` is
the most recipients who had never written back in a check that drew none.
"""

PROBATION = 5 * 86_400 * SECOND
"""How long an alerted burst makes no acquaintances: less than a weekly newsletter's interval."""

_MOST_SPANS = 16


def met_in_alerted_burst(memory: Memory, wrote: Ints, time: int) -> Bools:
    """Which of these first messages belong to a burst that is still on probation at `time`."""
    met = np.zeros(len(wrote), np.bool_)
    for first, last in _on_probation(memory, time):
        met |= (first <= wrote) & (wrote <= last)
    return met


def record_alert(memory: Memory, first: int, last: int, repeated: Ints) -> None:
    """Put a burst on probation, and end that of the bursts whose contacts it `repeated`.

    Otherwise one wrong alert would condemn every later issue of a daily newsletter.
    """
    spans = [
        span
        for span in _on_probation(memory, last)
        if not np.any((span[0] <= repeated) & (repeated <= span[1]))
    ]
    memory["alerted"] = [*spans, [first, last]][-_MOST_SPANS:]


def extend_alert(memory: Memory, last: int) -> None:
    """The latest alerted burst has gone on."""
    if spans := memory.get("alerted"):
        spans[-1][1] = max(spans[-1][1], last)


def audience(memory: Memory) -> int:
    """The size of the largest list that the sender has mailed without an alert."""
    return int(memory.get("audience", 0))


def record_audience(memory: Memory, size: int) -> None:
    if size > audience(memory):
        memory["audience"] = size


def _on_probation(memory: Memory, time: int) -> list[list[int]]:
    return [span for span in memory.get("alerted", ()) if time - span[1] < PROBATION]

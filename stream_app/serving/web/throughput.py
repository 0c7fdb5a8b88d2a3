"""The events a second of the last few minutes."""

from collections import deque
from itertools import pairwise
from typing import Any

from stream_app.clock import SECOND, rfc3339

STEP_SECONDS = 2

_STEPS_KEPT = 150


class Throughput:
    """Events a second of all workers together, from samples of their checkpointed count."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, int]] = deque(maxlen=_STEPS_KEPT + 1)

    def record(self, now: float, events: int) -> None:
        self._samples.append((now, events))

    def answer(self) -> dict[str, Any]:
        # The count falls if Redis comes back with older data.
        steps = [
            {
                "time": rfc3339(round(end * SECOND)),
                "events_per_second": round(max(after - before, 0) / (end - start), 1),
            }
            for (start, before), (end, after) in pairwise(self._samples)
            if end > start
        ]
        return {"step_seconds": STEP_SECONDS, "steps": steps}

"""Hold a log's events back until no earlier one can come, or for a short while at most.

An event has the time at which its message came in, but is known only from a later line.
"""

from bisect import bisect_left
from collections import deque
from operator import attrgetter
from time import monotonic

from stream_app.clock import NO_TIME, SECOND
from stream_app.reading.following.position import Position
from stream_app.reading.mail.site import Row
from stream_app.reading.mail.tracing import PATIENCE, Tracer

QUIET_SECONDS = 1.5
"""By then, a server has written all that it will under one time stamp."""
_DISORDER = SECOND
"""Between the lines of two processes."""
_MOST_HELD = 50_000
_TIME = attrgetter("time")


class Holder:
    """The wall clock counts only at the log's end, so a backlog is read as a file is."""

    def __init__(self, position: Position, tracer: Tracer) -> None:
        self._position, self._tracer = position, tracer
        self._seen = deque([(-float("inf"), NO_TIME)])
        """When the log was found to have reached each time."""

    def release(self, rows: list[Row], at_end: bool) -> list[Row]:
        position, tracer, now = self._position, self._tracer, monotonic()
        quiet = overdue = NO_TIME
        if at_end:
            quiet, overdue = self._reached(now - QUIET_SECONDS), self._overdue(now)
            tracer.give_up(overdue)
        held = position.held = sorted(position.held + rows + tracer.take(), key=_TIME)
        reached = max([tracer.memory.clock, *map(_TIME, held[-1:])])
        if at_end and reached != self._seen[-1][1]:
            self._seen.append((now, reached))
        if not held:
            return []
        limit = max(tracer.memory.clock - _DISORDER, quiet + 1)
        if (earliest := tracer.earliest(overdue)) is not None:
            limit = max(min(limit, earliest), overdue + 1)
        if len(held) > _MOST_HELD:
            limit = max(limit, held[-_MOST_HELD].time + 1)
        count = bisect_left(held, limit, key=_TIME)
        position.held = held[count:]
        return held[:count]

    def _reached(self, by: float) -> int:
        return next(time for when, time in reversed(self._seen) if when <= by)

    def _overdue(self, now: float) -> int:
        by = now - PATIENCE / SECOND
        while len(self._seen) > 1 and self._seen[1][0] <= by:
            self._seen.popleft()
        return self._seen[0][1]

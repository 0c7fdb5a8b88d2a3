"""The logs that are followed and the policy service's events, merged by event time."""

import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path

from stream_app.clock import NO_TIME, SECOND
from stream_app.events import Events
from stream_app.reading.following.follower import Follower
from stream_app.serving.policy.transcript import Transcript

_GRACE = 0.5
"""Seconds by which a quiet log may trail the others."""

_LOG_LEAD = 5 * SECOND
"""Where there is a log, it gets so long to tell of a message first: it knows more."""


class Feeds:
    def __init__(self, logs: Mapping[Path, Follower], transcript: Transcript | None) -> None:
        self.logs, self._transcript = logs, transcript
        self._clocks = dict.fromkeys(logs, NO_TIME)
        self._busy = set(logs)
        self._ceilings: deque[tuple[float, int]] = deque([(0, NO_TIME)])
        self._heard_at = time.monotonic()

    @property
    def pending(self) -> int:
        """How much has been read or asked, and is still to come out of `poll`."""
        holding = sum(log.position.earliest_held is not None for log in self.logs.values())
        return holding + (len(self._transcript) if self._transcript is not None else 0)

    @property
    def is_busy(self) -> bool:
        """Whether a log may have more lines at once."""
        return bool(self._busy)

    def poll(self, at_once: bool = False) -> Events | None:
        """None if nothing is new. Of the logs with lines left, the one furthest back is read.

        `at_once` is for a release: its retry is free only once the graph has what was tried.
        """
        batches, slowest = [], min(self._busy, key=self._clocks.__getitem__, default=None)
        for path, log in self.logs.items():
            if path == slowest or path not in self._busy:
                self._busy.discard(path)
                if (events := log.poll()) is not None:
                    self._busy.add(path)
                    batches.append(events)
                    if len(events):
                        self._clocks[path] = int(events.time[-1])
        if self._transcript is not None:
            asked = self._transcript.take(_LOG_LEAD if self.logs and not at_once else 0)
            batches += [asked] if len(asked) else []
        self._note(batches)
        return Events.concat(batches) if batches or self._busy else None

    def watermark(self, peak: int) -> int:
        """Nothing still to come is older, unless it is late. `peak` is the latest time yet."""
        # Events of one time are judged together, and a log may count in whole seconds.
        quiet = _GRACE + (peak % SECOND == 0)
        if self._busy or time.monotonic() - self._heard_at < quiet:
            waited_for = self._ceilings[0][1]
            bounds = [
                clock if path in self._busy else max(clock, waited_for)
                for path, clock in self._clocks.items()
            ] or [self._ceilings[-1][1]]
        else:
            bounds = [peak + 1]
        held = (log.position.earliest_held for log in self.logs.values())
        return min(bounds + [earliest for earliest in held if earliest is not None])

    def _note(self, batches: list[Events]) -> None:
        now = time.monotonic()
        if lasts := [int(events.time[-1]) for events in batches if len(events)]:
            # The last time and not the latest, so that a wild one is soon forgotten.
            self._heard_at = now
            self._ceilings.append((now, max(lasts)))
        while len(self._ceilings) > 1 and self._ceilings[1][0] <= now - _GRACE:
            self._ceilings.popleft()

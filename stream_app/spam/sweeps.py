"""A *sweep*: a sender covers most of its address book within an hour, as it never did before."""

import math

import msgspec
import numpy as np

from sketches.graph.arrays import distinct
from sketches.graph.compiled import Words
from stream_app.clock import DAY

FEWEST = 25
MOST = 150
"""So many acquaintances make a sweep of any address book."""
SHARE = 0.7
GROWTH = 1.3
ANSWER_TIME = 5 * DAY
WINDOWS = 6
"""The length of a run."""

_SAMPLE = 256


class Run(msgspec.Struct, array_like=True):
    """The recipients of a sender's bursts within an hour."""

    started: int
    reach: int = 0
    sample: bytes = b""
    """The lowest of their keys' first halves, by which to count each only once."""
    is_alerted: bool = False
    is_sweep: bool = False


class Reach(msgspec.Struct, omit_defaults=True):
    run: Run | None = None
    widest: int = 0
    """The most recipients of an earlier run that drew no alert."""
    swept: int = 0
    """Those of the last sweep. A second one is learnt, or a monthly circular would never be."""

    def take(self, time: int, window: int, recipients: Words) -> Run:
        """Add the recipients of a check."""
        if not (run := self.run) or abs(time - run.started) >= WINDOWS * window:
            self._learn()
            run = self.run = Run(time)
        halves = (recipients[:_SAMPLE] >> np.uint64(32)).astype(np.uint32)
        sample = distinct(np.concatenate((np.frombuffer(run.sample, np.uint32), halves)))[:_SAMPLE]
        count = len(sample)
        if count == _SAMPLE and run.started + window <= time:
            count = round((_SAMPLE - 1) * 2**32 / int(sample[-1]))
        run.reach, run.sample = max(run.reach, count, len(recipients)), sample.tobytes()
        return run

    def least_limit(self, leeway: float) -> int:
        """No sweep has so few acquaintances, whatever the address book."""
        return int(leeway * max(FEWEST - 1, GROWTH * self.widest))

    def limit(self, written_to: int, leeway: float) -> int:
        return max(self.least_limit(leeway), min(math.ceil(SHARE * written_to) - 1, MOST))

    def excuse(self) -> None:
        if self.run:
            self.run.is_alerted = self.run.is_sweep = False
            self.widest = max(self.widest, self.run.reach)
        self.widest = max(self.widest, self.swept)

    def _learn(self) -> None:
        if self.run and self.run.is_sweep:
            self.widest = max(self.widest, min(self.swept, self.run.reach))
            self.swept = self.run.reach
        elif self.run and not self.run.is_alerted:
            self.widest = max(self.widest, self.run.reach)

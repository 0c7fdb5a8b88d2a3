"""From sampled paths to the two indices and their standard errors.

Both indices rest on the overlap, the sum over strings of min(f_A, f_B). Each sampled path gets
a score, its part in that overlap, so that the weighted sum of scores estimates it. Noisy counts
pull a minimum down, so a path is scored twice: `low` errs downwards and `high` upwards. The
estimate is their middle, and its error is widened until two of them reach either end.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketches.graph.compiled import Bools, Floats, Ints, Rows


class Sample(NamedTuple):
    """Path i ends in `ends[i]`, spells `strings[i]` and stands for `weights[i]` paths.

    Batches are independent of each other. Paths within one, a colouring, are not.
    """

    ends: Rows
    strings: Rows
    weights: Floats
    batches: Rows

    @staticmethod
    def join(parts: Sequence["Sample"]) -> "Sample":
        return Sample(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Scores:
    """`low` and `high` are for each path, `a` and `b` are the counts of each distinct string.

    `variance` is that of the overlap, as far as the batches do not show it.
    """

    low: Floats
    high: Floats
    a: Floats
    b: Floats
    variance: float = 0.0


class Index(NamedTuple):
    """`doubt` is the part of `error` that covers bias."""

    value: float
    error: float
    doubt: float


class Pool:
    """The samples of two groups together, with their distinct `strings` numbered."""

    def __init__(self, a: Sample, b: Sample, common: Rows, batches: int) -> None:
        ends, strings, self._weights, self._batch = Sample.join([a, b])
        self._batches = batches
        self._of_a: Bools = np.arange(len(ends)) < len(a.ends)
        self._shared: Bools = np.isin(ends, common)
        self._prefixes: list[Ints] = []
        self._string = np.zeros(len(ends), np.int64)
        for labels in strings.T:
            self._string = np.unique(self._string << 32 | labels, return_inverse=True)[1]
            self._prefixes.append(self._string)
        self.drawn = np.bincount(self._string)
        self.strings = np.empty((len(self.drawn), strings.shape[1]), np.int32)
        self.strings[self._string] = strings

    def score_by_counts(self, counts: Floats, variances: Floats) -> Scores:
        """Rows are the counts into A alone, into B alone and into their common vertices."""
        a, b = counts[:2] + counts[2]
        total = np.maximum(a + b, 1)
        lean = (a - b) / total
        slopes = np.stack([1 - lean, 1 + lean, 2 * lean])
        noise = np.sqrt((slopes**2 * (variances / total / total)).sum(axis=0))
        low = np.minimum(a, b) / total
        # What normal noise of that size takes from a minimum, twice over.
        standard = np.divide(lean, noise, out=np.zeros_like(lean), where=noise > 0)
        high = low + noise * np.exp(-(standard**2) / 2) / math.sqrt(2 * math.pi)
        variance = np.square(self._by_string(self._weights) * noise / 2).sum()
        return Scores(low[self._string], high[self._string], a, b, float(variance))

    def score_by_sample(self) -> Scores:
        """A path scores 1 if its own group has fewer of its string, and 0 if it has more.

        Judged by the whole sample, in which the path votes for its own group, that is the plain
        estimate, and too low. Judged by the other batches alone it is too high, since every
        wrong judgement takes the larger count. Where they tie, a shorter prefix decides.
        """
        side = np.where(self._shared, 0, np.where(self._of_a, 1, -1))
        votes = side * self._weights
        lead = self._by_string(votes)[self._string]
        lead_elsewhere = np.zeros(len(votes))
        for prefix in reversed(self._prefixes):
            if (tied := (lead_elsewhere == 0) & ~self._shared).any():
                lead_elsewhere[tied] = self._votes_of_other_batches(prefix, votes)[tied]
        common = self._by_string(self._weights * self._shared) / 2
        return Scores(
            (1 - side * np.sign(lead)) / 2,
            (1 - side * np.sign(lead_elsewhere)) / 2,
            common + self._by_string(self._weights * (side > 0)),
            common + self._by_string(self._weights * (side < 0)),
        )

    def indices(self, scores: Scores) -> tuple[Index, Index]:
        """Bray-Curtis and Frequency Jaccard. A common vertex's paths are in both samples."""
        once = np.where(self._shared, self._weights / 2, self._weights)
        return self._ratio(scores, self._weights / 2), self._ratio(scores, once)

    def _ratio(self, scores: Scores, denominators: Floats) -> Index:
        whole = denominators.sum()
        shares = self._weights / whole
        low, high = (min(float(shares @ score), 1.0) for score in (scores.low, scores.high))
        middle = shares * (scores.low + scores.high) / 2
        residuals = np.bincount(self._batch, middle - middle.sum() * denominators / whole)
        variance = residuals @ residuals * self._batches / (self._batches - 1)
        # A sample in which all paths score alike has not shown that one more path would.
        variance += scores.variance / whole / whole + 1 / len(shares) ** 2
        doubt = abs(high - low) / 4
        return Index((low + high) / 2, math.sqrt(variance) + doubt, doubt)

    def _by_string(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._string, values), np.float64)

    def _votes_of_other_batches(self, prefix: Ints, votes: Floats) -> Floats:
        cells, cell = np.unique(prefix * self._batches + self._batch, return_inverse=True)
        own = np.bincount(cell, votes)
        return np.asarray(np.bincount(cells // self._batches, own)[prefix] - own[cell], np.float64)

"""How large neighbour filters are, and how many bits a key sets in them.

Stored filters are read on other machines, so a shape is worked out from whole numbers, products
and exact sums alone: `exp`, `log` and `pow` differ in the last bit between platforms.
"""

import functools
import math
from typing import NamedTuple, Self

import numpy as np

from sketches.graph.compiled import Ints, Rows

LOWEST_RATE, HIGHEST_RATE = 0.00001, 0.5

_MOST_HASHES = 10  # each takes six bits of one 64-bit hash
_MANY_WORDS = 4096  # keys fall as unevenly on this many words as on any more

_PAPER_HASHES = 3
_PAPER_RATE = 0.05
_PAPER_SHARE = 0.9
_PAPER_DEGREES = {32: 4, 64: 8}  # the degrees that the paper allows for these bits


class FilterShape(NamedTuple):
    """How many bits a key sets, and how many keys a word holds before the filter grows."""

    hashes: int
    keys_a_word: float
    word_bits: int = 64
    least_words: int = 1

    @classmethod
    def growing(cls, error: float) -> Self:
        """The smallest filters whose false-positive rate stays under `error` when full."""
        if not LOWEST_RATE <= error <= HIGHEST_RATE:
            limits = f"from {LOWEST_RATE:.5f} to {HIGHEST_RATE}"
            raise ValueError(f"a false-positive rate must be {limits}, got {error!r}")
        hashes = max(range(1, _MOST_HASHES + 1), key=lambda hashes: _keys_a_word(error, hashes))
        return cls(hashes, _keys_a_word(error, hashes))

    @classmethod
    def fixed(cls, bits: int) -> Self:
        """The paper's filters: 32 or 64 bits for every vertex, whatever its degree."""
        if bits not in _PAPER_DEGREES:
            raise ValueError(f"a fixed filter has 32 or 64 bits, got {bits!r}")
        return cls(_PAPER_HASHES, math.inf, bits)

    @classmethod
    def fitted(cls, degrees: Ints | Rows) -> Self:
        """The paper's sizing rule: one size, that keeps 90% of filters under 5% false positives."""
        degree = np.quantile(degrees, _PAPER_SHARE, method="inverted_cdf") if len(degrees) else 0
        for bits, most in _PAPER_DEGREES.items():
            if degree <= most:
                return cls.fixed(bits)
        words = math.ceil(degree / _keys_a_word(_PAPER_RATE, _PAPER_HASHES))
        return cls(_PAPER_HASHES, math.inf, least_words=words)

    def words(self, degrees: Ints | Rows) -> Ints:
        """The size of a filter of that many keys: it doubles whenever it is full."""
        needed = np.maximum(np.ceil(degrees / self.keys_a_word), 1)
        _, doublings = np.frexp(needed - 1)
        return self.least_words << np.asarray(doublings, np.int64)


@functools.cache
def _keys_a_word(error: float, hashes: int) -> float:
    """The highest load at which a large filter errs at most that often; small ones err less.

    By inclusion and exclusion, the rate is a weighted sum over n of the chance that n given
    bits of a word are all clear. Each key multiplies that chance by a constant, so the number
    of keys is found one binary digit at a time.
    """
    weights = _clear_bit_weights(hashes)
    factors = [[1 - (1 - (64 - n) ** hashes / 64**hashes) / _MANY_WORDS for n in range(hashes + 1)]]
    while 1 << len(factors) < 64 * _MANY_WORDS:
        factors.append([factor * factor for factor in factors[-1]])
    keys = 0
    for digit in reversed(range(len(factors))):
        fuller = [weight * factor for weight, factor in zip(weights, factors[digit], strict=True)]
        if math.fsum(fuller) <= error:
            keys, weights = keys + (1 << digit), fuller
    return keys / _MANY_WORDS


def _clear_bit_weights(hashes: int) -> list[float]:
    """For each n, the mean number of ways to choose n of a key's distinct bits, signed."""
    weights = []
    for n in range(hashes + 1):
        covering = sum((-1) ** i * math.comb(n, i) * (64 - i) ** hashes for i in range(n + 1))
        weights.append((-1) ** n * math.comb(64, n) * covering / 64**hashes)
    return weights

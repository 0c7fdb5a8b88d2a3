"""A Bloom filter of each vertex's out-neighbours.

A key sets bits in a single 64-bit word of a filter, so that a test is one load. A filter has a
power of two of words, and is built anew at twice the size when its vertex outgrows it.
"""

import functools
import math
from typing import NamedTuple, Self

import numpy as np

from sketches.arrays import Marks, Ragged, grown
from sketches.compiled import Ints, Rows, Words, kernel
from sketches.edges import Edges
from sketches.hashing import mix


class FilterShape(NamedTuple):
    """How many bits a key sets, and how many keys a word holds before the filter grows."""

    hashes: int
    keys_a_word: float
    word_bits: int = 64

    @classmethod
    def growing(cls, error: float) -> Self:
        """The smallest filters whose false-positive rate stays under `error` when full."""
        load, hashes = max((_largest_load(error, hashes), hashes) for hashes in range(1, 11))
        return cls(hashes, load)

    @classmethod
    def fixed(cls, bits: int) -> Self:
        """The paper's filters: 32 or 64 bits for every vertex, whatever its degree."""
        return cls(3, math.inf, bits)


@functools.cache
def _largest_load(error: float, hashes: int) -> float:
    # The keys in a word are Poisson; `set_bits[n, b]` is the chance that n keys set b bits.
    bits = np.arange(65)
    set_bits = np.zeros((200, 65))
    chances = np.eye(65)[0]
    for keys in range(len(set_bits)):
        set_bits[keys] = chances
        for _ in range(hashes):
            chances = chances * bits / 64 + np.roll(chances * (64 - bits) / 64, 1)
    hits = set_bits @ (bits / 64) ** hashes
    loads = 64 * 0.98 ** np.arange(500)
    ratios = loads[:, None] / np.arange(1, len(hits))
    poisson = np.exp(-loads)[:, None] * np.cumprod(ratios, axis=1)
    return float(loads[poisson @ hits[1:] <= error].max(initial=loads[-1]))


class Filters:
    """The filters of the own vertices of `edges`. A deleted edge stays in its filter."""

    def __init__(self, edges: Edges, shape: FilterShape) -> None:
        self.edges, self.shape = edges, shape
        self.starts = np.zeros(0, np.int64)
        self.sizes = np.zeros(0, np.int64)
        self.pool = np.zeros(0, np.uint64)
        self._used = 0
        self._senders = Marks()

    def add(self, new: Rows) -> None:
        """Enter edges that `edges` has just gained."""
        count = len(self.edges.vertices)
        self.starts, self.sizes = grown(self.starts, count), grown(self.sizes, count)
        senders = self.edges.ends_of(new)[0]
        self._senders.add(senders[senders >= 0])
        rows = self._senders.take()
        needed = np.maximum(self.edges.out.lengths(rows) / self.shape.keys_a_word, 1)
        outgrown = needed > self.sizes[rows]
        rows, sizes = rows[outgrown], 1 << np.ceil(np.log2(needed[outgrown])).astype(np.int64)
        self.starts[rows], self.sizes[rows] = self._used + np.cumsum(sizes) - sizes, sizes
        self._used += int(sizes.sum())
        self.pool = grown(self.pool, self._used)

        for edges in (new[senders >= 0], self.edges.out.take(rows).values):
            owners, members = self.edges.ends_of(edges)
            keys = self.edges.vertices.keys(members)
            _set(self.pool, self.starts, self.sizes, owners, keys, *self._pattern)

    def take(self, rows: Rows) -> Ragged:
        return Ragged.gather(self.pool, self.starts[rows], self.sizes[rows])

    @property
    def _pattern(self) -> tuple[int, int]:
        return self.shape.hashes, self.shape.word_bits


def candidates(shape: FilterShape, filters: Ragged, keys: Words) -> tuple[Rows, Rows]:
    """The pairs of positions (i, j), i != j, where `filters[i]` may hold `keys[j]`."""
    return _candidates(filters.offsets, filters.values, keys, shape.hashes, shape.word_bits)


@kernel
def _word(key: np.uint64, size: int) -> np.uint64:
    return ((key >> np.uint64(32)) * np.uint64(size)) >> np.uint64(32)


@kernel
def _bits(key: np.uint64, hashes: int, word_bits: int) -> np.uint64:
    chance, bits = mix(key), np.uint64(0)
    for _ in range(hashes):
        bits |= np.uint64(1) << (chance & np.uint64(word_bits - 1))
        chance >>= np.uint64(6)
    return bits


@kernel
def _set(
    pool: Words, starts: Ints, sizes: Ints, rows: Rows, keys: Words, hashes: int, word_bits: int
) -> None:
    for i, row in enumerate(rows):
        pool[np.uint64(starts[row]) + _word(keys[i], sizes[row])] |= _bits(
            keys[i], hashes, word_bits
        )


@kernel
def _candidates(
    offsets: Ints, words: Words, keys: Words, hashes: int, word_bits: int
) -> tuple[Rows, Rows]:
    bits = np.empty_like(keys)
    for j in range(len(keys)):
        bits[j] = _bits(keys[j], hashes, word_bits)
    sources, targets = np.empty(0, np.int32), np.empty(0, np.int32)
    count = 0
    for i in range(len(keys)):
        start, size = np.uint64(offsets[i]), offsets[i + 1] - offsets[i]
        if count + len(keys) > len(sources):
            room = np.empty(count + len(keys), np.int32)
            sources, targets = np.concatenate((sources, room)), np.concatenate((targets, room))
        for j in range(len(keys) if size else 0):
            if words[start + _word(keys[j], size)] & bits[j] == bits[j] and i != j:
                sources[count], targets[count] = i, j
                count += 1
    return sources[:count], targets[:count]

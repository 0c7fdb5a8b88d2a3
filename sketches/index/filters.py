"""A Bloom filter of each vertex's out-neighbours.

A key sets bits in a single 64-bit word of a filter, so that a test is one load. A filter is
built anew at twice the size when its vertex outgrows it.
"""

import numpy as np

from sketches.graph.arrays import Marks, Ragged, grown, offsets_of
from sketches.graph.compiled import AHEAD, Bools, Bytes, Ints, Rows, Words, kernel, prefetch
from sketches.graph.edges import Edges, spans
from sketches.graph.hashing import mix
from sketches.index.filter_shape import FilterShape

__all__ = ["FilterPool", "FilterShape", "Filters", "candidates"]

_ONE = np.uint64(1)
_BLOCK = 64
_NO_ROOM = np.zeros(0, np.int64)


class FilterPool:
    """Row r's filter is `pool[starts[r]:][:sizes[r]]`. One of no words holds nothing."""

    def __init__(self, shape: FilterShape) -> None:
        self.shape = shape
        self.starts = np.zeros(0, np.int64)
        self.sizes = np.zeros(0, np.int64)
        self.pool = np.zeros(0, np.uint64)
        self._used = 0

    def reserve(self, rows: int) -> None:
        self.starts, self.sizes = grown(self.starts, rows), grown(self.sizes, rows)

    def renew(self, rows: Rows, sizes: Ints) -> None:
        """Give the rows, which must be distinct, empty filters of these sizes."""
        starts = self._used + offsets_of(sizes)
        self._used = int(starts[-1])
        self.pool = grown(self.pool, self._used)
        self.starts[rows], self.sizes[rows] = starts[:-1], sizes

    def enter(self, rows: Rows, keys: Words) -> None:
        """Put each key in its row's filter, which `renew` must have made."""
        _enter(self.pool, self.starts, self.sizes, rows, keys, *_pattern(self.shape))

    def may_hold(self, rows: Rows, keys: Words) -> Bools:
        return _may_hold(self.pool, self.starts, self.sizes, rows, keys, *_pattern(self.shape))

    def take(self, rows: Rows) -> Ragged:
        return Ragged.gather(self.pool, self.starts[rows], self.sizes[rows])

    def candidates(self, rows: Rows, keys: Words) -> tuple[Rows, Rows]:
        """As the function `candidates`. A negative row has no filter."""
        return _pairs(self.shape, self.pool, *_spans(self.starts, self.sizes, rows), keys)

    def count_candidates(self, rows: Rows, keys: Words) -> int:
        starts, sizes = _spans(self.starts, self.sizes, rows)
        return _scan(self.pool, starts, sizes, keys, *_pattern(self.shape), _NO_ROOM)


class Filters(FilterPool):
    """The filters of the own vertices of `edges`. A deleted edge stays in its filter."""

    def __init__(self, edges: Edges, shape: FilterShape) -> None:
        super().__init__(shape)
        self.edges = edges
        self._senders = Marks()

    def add(self, new: Rows) -> None:
        """Enter edges that `edges` has just gained."""
        self.reserve(len(self.edges.vertices))
        senders, recipients = self.edges.ends_of(new)
        ours = senders >= 0
        senders, recipients = senders.compress(ours), recipients.compress(ours)
        self._senders.add(senders)
        rows = self._senders.take()
        sizes = self.shape.words(self.edges.out.lengths(rows))
        outgrown = sizes > self.sizes[rows]
        self.renew(rows := rows[outgrown], sizes[outgrown])
        self.enter(senders, self.edges.vertices.keys(recipients))
        self._enter_edges(self.edges.out.take(rows).values)

    def fill(self) -> None:
        """Enter all edges, where none has been entered yet."""
        rows = np.arange(len(self.edges.vertices), dtype=np.int32)
        degrees = self.edges.out.lengths(rows)
        self.reserve(len(rows))
        self.renew(rows, self.shape.words(degrees) * (degrees > 0))
        for edges in spans(0, len(self.edges)):
            self._enter_edges(edges[self.edges.ends_of(edges)[0] >= 0])

    def _enter_edges(self, edges: Rows) -> None:
        owners, members = self.edges.ends_of(edges)
        self.enter(owners, self.edges.vertices.keys(members))


def candidates(shape: FilterShape, filters: Ragged, keys: Words) -> tuple[Rows, Rows]:
    """The pairs of positions (i, j), i != j, where `filters[i]` may hold `keys[j]`, in order."""
    offsets = filters.offsets
    return _pairs(shape, filters.values, offsets[:-1], offsets[1:] - offsets[:-1], keys)


def _pairs(
    shape: FilterShape, pool: Words, starts: Ints, sizes: Ints, keys: Words
) -> tuple[Rows, Rows]:
    room = _BLOCK * len(keys)
    while True:
        found = np.empty(room, np.int64)
        count = _scan(pool, starts, sizes, keys, *_pattern(shape), found)
        if count <= room:
            break
        room = count
    found = found[:count]
    found.sort()
    return (found >> 32).astype(np.int32), found.astype(np.int32)


def _pattern(shape: FilterShape) -> tuple[int, int]:
    return shape.hashes, shape.word_bits


@kernel
def _word(key: np.uint64, size: int) -> np.uint64:
    return ((key >> np.uint64(32)) * np.uint64(size)) >> np.uint64(32)


@kernel
def _bits(key: np.uint64, hashes: int, word_bits: int) -> np.uint64:
    chance, bits = mix(key), np.uint64(0)
    for _ in range(hashes):
        bits |= _ONE << (chance & np.uint64(word_bits - 1))
        chance >>= np.uint64(6)
    return bits


@kernel
def _enter(
    pool: Words, starts: Ints, sizes: Ints, rows: Rows, keys: Words, hashes: int, word_bits: int
) -> None:
    places = np.empty(len(rows), np.uint64)
    for i in range(len(rows)):  # on its own, this loop waits for many loads at once
        row = np.uint64(rows[i])
        places[i] = np.uint64(starts[row]) + _word(keys[i], sizes[row])
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            prefetch(pool, np.int64(places[i + AHEAD]))
        pool[places[i]] |= _bits(keys[i], hashes, word_bits)


@kernel
def _may_hold(
    pool: Words, starts: Ints, sizes: Ints, rows: Rows, keys: Words, hashes: int, word_bits: int
) -> Bools:
    held = np.zeros(len(rows), np.bool_)
    for i, row in enumerate(rows):
        if sizes[row]:
            bits = _bits(keys[i], hashes, word_bits)
            held[i] = pool[np.uint64(starts[row]) + _word(keys[i], sizes[row])] & bits == bits
    return held


@kernel
def _spans(starts: Ints, sizes: Ints, rows: Rows) -> tuple[Ints, Ints]:
    firsts, lengths = np.zeros(len(rows), np.int64), np.zeros(len(rows), np.int64)
    for i, row in enumerate(rows):
        if row >= 0:
            firsts[i], lengths[i] = starts[row], sizes[row]
    return firsts, lengths


@kernel
def _scan(
    pool: Words, starts: Ints, sizes: Ints, keys: Words, hashes: int, word_bits: int, found: Ints
) -> int:
    """Count the candidates, and write as many as fit into `found`, each as `i << 32 | j`.

    A word of a filter is tested against a block of 64 keys at once. The keys are ordered so
    that a block falls on few words, and the filters so that those of one size are together.
    """
    top_bytes, doublings = np.empty(len(keys), np.uint8), np.empty(len(keys), np.uint8)
    for i in range(len(keys)):
        prefetch(pool, starts[i])
        top_bytes[i], doublings[i] = keys[i] >> np.uint64(56), _ones(np.uint64(sizes[i] - 1))
    targets, sources = _order(top_bytes), _order(doublings)
    firsts, lengths = starts[sources].view(np.uint64), sizes[sources]
    groups = _run_edges(lengths)
    refused = np.empty(8 * 256, np.uint64)
    count = 0
    for first in range(0, len(keys), _BLOCK):
        block = targets[first : first + _BLOCK]
        block_keys = keys[block]
        _tabulate(block_keys, hashes, word_bits, refused)
        for group in range(len(groups) - 1):
            size, end = lengths[groups[group]], 0
            while size and end < len(block):
                word, asked, end = _keys_on_one_word(block_keys, end, size)
                for at in range(np.uint64(groups[group]), np.uint64(groups[group + 1])):
                    passed = asked & ~_refusals(refused, pool[firsts[at] + word])
                    while passed:
                        target = block[_ones(~passed & (passed - _ONE))]
                        passed &= passed - _ONE
                        if count < len(found):
                            found[count] = sources[at] << 32 | target
                        count += sources[at] != target
    return count


@kernel
def _tabulate(keys: Words, hashes: int, word_bits: int, refused: Words) -> None:
    """`refused[256 * b + v]` marks the keys that a word rules out if its byte b has value v."""
    needing = np.zeros(64, np.uint64)
    for j in range(len(keys)):
        bits = _bits(keys[j], hashes, word_bits)
        while bits:
            needing[_ones(~bits & (bits - _ONE))] |= _ONE << np.uint64(j)
            bits &= bits - _ONE
    for byte in range(8):
        table = refused[256 * byte : 256 * byte + 256]
        table[0] = 0
        for bit in range(8):
            clear, is_set = table[: 1 << bit], table[1 << bit : 2 << bit]
            marks = needing[8 * byte + bit]
            for value in range(len(clear)):
                is_set[value] = clear[value]
                clear[value] |= marks


@kernel
def _refusals(refused: Words, word: np.uint64) -> np.uint64:
    marks = np.uint64(0)
    for byte in range(8):
        marks |= refused[np.uint64(256 * byte) + (word >> np.uint64(8 * byte) & np.uint64(255))]
    return marks


@kernel
def _keys_on_one_word(keys: Words, start: int, size: int) -> tuple[np.uint64, np.uint64, int]:
    """The word of `keys[start]`, a mark for each key of the run that shares it, the run's end."""
    word, marks, end = _word(keys[start], size), np.uint64(0), start
    while end < len(keys) and _word(keys[np.uint64(end)], size) == word:
        marks |= _ONE << np.uint64(end)
        end += 1
    return word, marks, end


@kernel
def _order(values: Bytes) -> Ints:
    """As `np.argsort`, by counting."""
    places = np.zeros(257, np.int64)
    for value in values:
        places[value + 1] += 1
    for value in range(256):
        places[value + 1] += places[value]
    order = np.empty(len(values), np.int64)
    for i, value in enumerate(values):
        order[places[value]] = i
        places[value] += 1
    return order


@kernel
def _run_edges(values: Ints) -> Ints:
    """Where each run of equal values starts, then where the last one ends."""
    edges, count = np.zeros(len(values) + 1, np.int64), 1
    for i in range(1, len(values) + 1):
        if i == len(values) or values[i] != values[i - 1]:
            edges[count] = i
            count += 1
    return edges[:count]


@kernel
def _ones(word: np.uint64) -> int:
    """LLVM turns this loop into one instruction."""
    count = 0
    while word:
        word &= word - _ONE
        count += 1
    return count

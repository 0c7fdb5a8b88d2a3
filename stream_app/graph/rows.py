"""How edges are stored: at each end, in a *list* of that vertex's edges in one direction.

A vertex's row in `contacts` is two lists, out and in. A list of over INLINE edges is *spilled*:
the row then has only a summary, and the edges are in `2 ** level` rows of `spilled`, by the top
bits of the far end's key. Empty ones are stored too, so that a missing one tells a reader that
the vertex has moved to another level.

| Part | Bytes; a number takes seven bits a byte |
|---|---|
| List | The number `2 * edges + spilled`, then its edges or its summary |
| Edge | The far key in 8; its first time less the previous edge's, as a number; a number of |
| | `4 * (stamp - first minute) + 2 * marked + deleted`; then its mark in 1 and its end in 8 |
| Summary | A number of words, then those: the level, the times of the profile, the filter |
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bools, Bytes, Ints, Rows, Words, kernel
from sketches.graph.edges import NEVER, Facts, Stamps
from stream_app.errors import HopwatchError
from stream_app.graph.expiry import MINUTE

CONTACTS, SPILLED = "contacts", "spilled"
OUT, IN = 0, 1
INLINE = 32

NO_CONTACTS = bytes(2)
"""The row of a vertex with no edges."""

_SHORTEST_EDGE, _LONGEST_EDGE, _LONGEST_NUMBER = 10, 37, 10
_ONE = np.uint64(1)


class Listed(NamedTuple):
    """List i has `counts[i]` edges: those from `offsets[i]` to `offsets[i + 1]`, or a summary."""

    counts: Ints
    offsets: Ints
    keys: Words
    facts: Facts
    summaries: Ragged

    @classmethod
    def plain(cls, offsets: Ints, keys: Words, facts: Facts) -> "Listed":
        nothing = Ragged(np.zeros(len(offsets), np.int64), np.zeros(0, np.int64))
        return cls(np.diff(offsets), offsets, keys, facts, nothing)

    @property
    def spilled(self) -> Bools:
        return self.summaries.lengths > 0

    @property
    def levels(self) -> Ints:
        """-1 for a list that is not spilled."""
        starts, words = self.summaries
        return np.where(self.spilled, np.append(words, 0)[starts[:-1]], -1)

    @property
    def owners(self) -> Ints:
        """The list that each edge is in."""
        return np.arange(len(self.counts)).repeat(np.diff(self.offsets))

    def lifetimes(self, lists: Ints, keys: Words) -> Ints:
        """Of the edge to each key in its list; NEVER twice where there is none."""
        return _lifetimes(self.offsets, self.keys, self.facts.since, self.facts.until, lists, keys)


def levels_of(counts: Ints) -> Ints:
    """Enough buckets for so many edges, at INLINE a bucket."""
    _, bits = np.frexp(np.maximum(counts - 1, 0) // INLINE)
    return np.asarray(bits, np.int64)


def buckets_of(keys: Words, levels: Ints | Rows) -> Ints:
    return (keys >> np.uint64(32)).astype(np.int64) >> (32 - levels)


def bucket_words(owners: Words, sides: Ints | int, levels: Ints, buckets: Ints) -> Words:
    """Two words for each bucket, which are its field."""
    numbers = 2 * ((1 << levels) + buckets) + sides
    return np.column_stack((owners, numbers.astype(np.uint64)))


def places_in(fields: Sequence[bytes]) -> tuple[Words, Ints]:
    """The owner and the side of each field of `spilled`."""
    words = np.frombuffer(b"".join(fields), np.uint64)
    return words[0::2].copy(), (words[1::2] & _ONE).astype(np.int64)


def encode(listed: Listed) -> Ragged:
    """The bytes of each list."""
    counts, offsets, keys, facts, summaries = listed
    return Ragged(*_encode(counts, offsets, keys, *facts, *summaries))


def decode(rows: Sequence[bytes], lists_a_row: int) -> Listed:
    data = np.frombuffer(b"".join((*rows, bytes(2 * _LONGEST_EDGE))), np.uint8)
    end = len(data) - 2 * _LONGEST_EDGE
    most = end // _SHORTEST_EDGE + 1
    keys, times = np.empty(most, np.uint64), np.empty((2, most), np.int64)
    facts = Facts(times[0], times[1], np.empty(most, np.uint32), np.zeros(most, np.uint8))
    counts, offsets, starts, words, read = _decode(data, end, len(rows) * lists_a_row, keys, *facts)
    if read != end:
        raise HopwatchError("found a damaged row of edges in the state")
    count = offsets[-1]
    facts = Facts(facts.since[:count], facts.until[:count], facts.seen[:count], facts.marks[:count])
    return Listed(counts, offsets, keys[:count], facts, Ragged(starts, words))


@kernel
def _encode(
    counts: Ints,
    offsets: Ints,
    keys: Words,
    since: Ints,
    until: Ints,
    seen: Stamps,
    marks: Bytes,
    starts: Ints,
    words: Ints,
) -> tuple[Ints, Bytes]:
    room = _LONGEST_EDGE * len(keys) + 2 * _LONGEST_NUMBER * len(counts) + 8 * len(words)
    data, cuts, at = np.empty(room, np.uint8), np.zeros(len(counts) + 1, np.int64), 0
    for i in range(len(counts)):
        summary = starts[i + 1] - starts[i]
        at = _put_number(data, at, np.uint64(2 * counts[i] + (summary > 0)))
        if summary:
            at = _put_number(data, at, np.uint64(summary))
            for word in range(starts[i], starts[i + 1]):
                at = _put_word(data, at, np.uint64(words[word]))
        previous = np.uint64(0)
        for edge in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            at = _put_word(data, at, keys[edge])
            at = _put_number(data, at, _folded(np.uint64(since[edge]) - previous))
            previous = np.uint64(since[edge])
            later = _folded(np.uint64(seen[edge] - max(since[edge], 0) // MINUTE))
            flags = 2 * (marks[edge] != 0) + (until[edge] != NEVER)
            at = _put_number(data, at, later << np.uint64(2) | np.uint64(flags))
            if flags & 2:
                data[at] = marks[edge]
                at += 1
            if flags & 1:
                at = _put_word(data, at, np.uint64(until[edge]))
        cuts[i + 1] = at
    return cuts, data[:at]


@kernel
def _decode(
    data: Bytes,
    end: int,
    lists: int,
    keys: Words,
    since: Ints,
    until: Ints,
    seen: Stamps,
    marks: Bytes,
) -> tuple[Ints, Ints, Ints, Ints, int]:
    """Damage takes it no further than the zeros after `end`, and it says where it stopped."""
    counts, words = np.zeros(lists, np.int64), np.empty(end // 8 + 1, np.int64)
    offsets, starts = np.zeros(lists + 1, np.int64), np.zeros(lists + 1, np.int64)
    at = edge = word = 0
    for i in range(lists):
        if at >= end:
            return counts, offsets, starts, words, -1
        head, at = _get_number(data, at)
        counts[i] = inline = np.int64(head >> _ONE)
        if head & _ONE:
            summary, at = _get_number(data, at)
            inline = np.int64(0)
            for _ in range(summary):
                if at >= end:
                    return counts, offsets, starts, words, -1
                words[word] = _get_word(data, at)
                word, at = word + 1, at + 8
        time = np.uint64(0)
        for _ in range(inline):
            if at >= end:
                return counts, offsets, starts, words, -1
            keys[edge] = _get_word(data, at)
            step, at = _get_number(data, at + 8)
            rest, at = _get_number(data, at)
            time += _unfolded(step)
            since[edge], until[edge] = time, NEVER
            seen[edge] = max(since[edge], 0) // MINUTE + np.int64(_unfolded(rest >> np.uint64(2)))
            if rest & np.uint64(2):
                marks[edge] = data[at]
                at += 1
            if rest & _ONE:
                until[edge] = _get_word(data, at)
                at += 8
            edge += 1
        offsets[i + 1], starts[i + 1] = edge, word
    return counts, offsets, starts, words[:word], at


@kernel
def _lifetimes(
    offsets: Ints, keys: Words, since: Ints, until: Ints, lists: Ints, wanted: Words
) -> Ints:
    lives = np.full((len(lists), 2), NEVER)
    for i in range(len(lists)):
        for edge in range(offsets[lists[i]], offsets[lists[i] + 1]):
            if keys[edge] == wanted[i]:
                lives[i, 0], lives[i, 1] = since[edge], until[edge]
    return lives


@kernel
def _folded(word: np.uint64) -> np.uint64:
    """A signed number with its sign in the lowest bit, so that a small one is short."""
    return (word << _ONE) ^ np.uint64(np.int64(word) >> 63)


@kernel
def _unfolded(number: np.uint64) -> np.uint64:
    return (number >> _ONE) ^ (np.uint64(0) - (number & _ONE))


@kernel
def _put_number(data: Bytes, at: int, number: np.uint64) -> int:
    while number >= np.uint64(128):
        data[np.uint64(at)] = number | np.uint64(128)
        number >>= np.uint64(7)
        at += 1
    data[np.uint64(at)] = number
    return at + 1


@kernel
def _get_number(data: Bytes, at: int) -> tuple[np.uint64, int]:
    number = np.uint64(0)
    for shift in range(0, 7 * _LONGEST_NUMBER, 7):
        byte = data[np.uint64(at)]
        number |= np.uint64(byte & 127) << np.uint64(shift)
        at += 1
        if byte < 128:
            break
    return number, at


@kernel
def _put_word(data: Bytes, at: int, word: np.uint64) -> int:
    for i in range(8):
        data[np.uint64(at + i)] = word >> np.uint64(8 * i)
    return at + 8


@kernel
def _get_word(data: Bytes, at: int) -> np.uint64:
    word = np.uint64(0)
    for i in range(8):
        word |= np.uint64(data[np.uint64(at + i)]) << np.uint64(8 * i)
    return word

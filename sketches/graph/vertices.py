"""The vertices of one part of a graph, and the numbers by which arrays refer to them."""

import numpy as np
import pyarrow as pa

from sketches.graph.arrays import Ragged, grown
from sketches.graph.compiled import Bools, Bytes, Ints, Rows, Words, kernel
from sketches.graph.hashing import keys_of
from sketches.graph.keytable import MISSING, KeyTable


def part_of(keys: Words, parts: int) -> Ints:
    """The part that owns each vertex."""
    return (keys % np.uint64(parts)).view(np.int64)


class Vertices:
    """A *ref* is the row of a vertex that this part owns, or `~n` for the nth foreign one.

    Foreign vertices are the far ends of edges; only their keys are kept. A graph held whole
    has one part, and so every ref is a row.
    """

    def __init__(self, part: int = 0, parts: int = 1) -> None:
        self.part, self.parts = part, parts
        self.own, self.foreign = KeyTable(), KeyTable()
        self.named = 0
        self._spans = np.zeros((0, 2), np.int64)
        self._text = np.zeros(0, np.uint8)
        self._used = 1  # so that a start of 0 can mean "no name yet"

    def __len__(self) -> int:
        return len(self.own)

    def add(self, keys: Words) -> Rows:
        if self.parts == 1:
            refs = self.own.add(keys)
        else:
            ours = part_of(keys, self.parts) == self.part
            own, foreign = _apart(keys, ours)
            refs = _together(ours, self.own.add(own), self.foreign.add(foreign))
        self._spans = grown(self._spans, len(self))
        return refs

    def add_named(self, ids: Ragged) -> Rows:
        refs = self.add(keys_of(ids))
        self.name(refs, ids)
        return refs

    def find(self, keys: Words) -> Rows:
        """The ref of each key, or MISSING."""
        refs = self.own.find(keys)
        if len(self.foreign) and refs.min(initial=0) == MISSING:
            abroad = self.foreign.find(keys)
            return np.where(abroad == MISSING, refs, ~abroad)
        return refs

    def keys(self, refs: Rows) -> Words:
        return _keys(self.own.keys, self.foreign.keys, refs)

    def name(self, refs: Rows, ids: Ragged) -> Ints:
        """Keep the ids of own vertices, and return the positions of those that were new."""
        self._text = grown(self._text, self._used + len(ids.values))
        new, self._used = _name(self._spans, self._text, self._used, refs, ids.offsets, ids.values)
        self.named += len(new)
        return new

    def has_name(self, rows: Rows) -> Bools:
        """False for a vertex that other parts have spoken of, but no event yet."""
        named: Bools = self._spans[rows, 0] > 0
        return named

    def ids(self, rows: Rows) -> Ragged:
        return Ragged.gather(self._text, self._spans[rows, 0], self._spans[rows, 1])

    def names(self, rows: Rows) -> pa.Array:
        return self.ids(rows).to_text()


@kernel
def _apart(keys: Words, ours: Bools) -> tuple[Words, Words]:
    """Our keys and the others, in one pass with no branch to mispredict."""
    own, foreign, count = np.empty(len(keys), np.uint64), np.empty(len(keys), np.uint64), 0
    for i, key in enumerate(keys):
        own[count] = foreign[i - count] = key
        count += ours[i]
    return own[:count], foreign[: len(keys) - count]


@kernel
def _together(ours: Bools, own: Rows, foreign: Rows) -> Rows:
    refs, count = np.empty(len(ours), np.int32), 0
    for i in range(len(ours)):
        refs[i] = own[count] if ours[i] else ~foreign[i - count]
        count += ours[i]
    return refs


@kernel
def _keys(own: Words, foreign: Words, refs: Rows) -> Words:
    keys = np.empty(len(refs), np.uint64)
    for i in range(len(refs)):
        keys[i] = own[refs[i]] if refs[i] >= 0 else foreign[~refs[i]]
    return keys


@kernel
def _name(
    spans: Ints, text: Bytes, used: int, refs: Rows, offsets: Ints, ids: Bytes
) -> tuple[Ints, int]:
    new = np.empty(len(refs), np.int64)
    count = 0
    for i in range(len(refs)):
        if refs[i] >= 0 and spans[refs[i], 0] == 0:
            spans[refs[i], 0], spans[refs[i], 1] = used, offsets[i + 1] - offsets[i]
            for at in range(offsets[i], offsets[i + 1]):
                text[used] = ids[at]
                used += 1
            new[count] = i
            count += 1
    return new[:count], used

"""The sketches of one-hop balls, which follow from the lists of their members."""

from collections.abc import Iterator

import numpy as np

from sketches.balls.families.base import Sketch
from sketches.graph.arrays import Ragged, grown, offsets_of
from sketches.graph.compiled import AHEAD, Rows, Words, kernel, prefetch
from sketches.graph.hashing import seeded
from sketches.graph.lines import LANES, copy_run, fill_run
from sketches.graph.lists import LENGTH, START, Lists
from sketches.graph.vertices import Vertices

_ROWS_AT_ONCE = 4096
"""So that their sketches are still in the processor's cache when they are read."""


class OneHopBalls:
    """Only a large ball keeps a sketch. A small one is sketched anew whenever it is wanted.

    The first places of `table` are the kept sketches, and the others are on loan.
    """

    def __init__(self, vertices: Vertices, members: Lists, sketch: Sketch, seed: int) -> None:
        self.table = sketch.table()
        self._vertices, self._members, self._seed = vertices, members, seed
        self._places = np.zeros(0, np.int32)  # by row: its place plus one, or 0
        self._entered = np.zeros(0, np.int32)  # by kept place: the size of the ball sketched there
        self._kept = self._lent = 0

    def sketched(self, rows: Rows) -> Iterator[tuple[Rows, Rows]]:
        """Some of the rows at a time, with the places in `table` that they have until the next."""
        self._places = grown(self._places, len(self._vertices))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            yield some, self._sketch(some)

    def dump(self, rows: Rows) -> Ragged:
        pieces = [self.table.dump(places) for _, places in self.sketched(rows)]
        lengths = np.concatenate([np.zeros(0, np.int64), *(piece.lengths for piece in pieces)])
        values = np.concatenate([np.zeros(0, np.uint8), *(piece.values for piece in pieces)])
        return Ragged(offsets_of(lengths), values)

    def _sketch(self, rows: Rows) -> Rows:
        table, heads, vertices = self.table, self._members.heads, self._vertices
        if self._lent:
            table.clear(self._kept, self._kept + self._lent)
        self._entered = grown(self._entered, self._kept + len(rows))
        places, entered, self._kept, self._lent = _place(
            heads, self._places, self._entered, self._kept, table.few, rows
        )
        table.reserve(self._kept + self._lent)
        own, foreign, pool = vertices.own.keys, vertices.foreign.keys, self._members.pool
        table.add(*_lacking(heads, pool, own, foreign, self._seed, rows, places, entered))
        return places


@kernel
def _place(
    heads: Rows, kept_places: Rows, kept_entered: Rows, kept: int, few: int, rows: Rows
) -> tuple[Rows, Rows, int, int]:
    """Each row's place and how much of its ball is there, then the places kept and lent in all."""
    places, entered = np.full(len(rows), -1, np.int32), np.zeros(len(rows), np.int32)
    large, count = np.empty(len(rows), np.uint32), 0
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            prefetch(heads, heads.shape[1] * rows[i + AHEAD])
        large[np.uint64(count)] = i
        count += heads[np.uint64(rows[i]), LENGTH] >= few
    for i in large[:count]:
        row = np.uint64(rows[i])
        if not kept_places[row]:
            kept += 1
            kept_places[row] = kept
        place = np.uint64(kept_places[row] - 1)
        places[i], entered[i] = place, kept_entered[place]
        kept_entered[place] = heads[row, LENGTH] + 1
    lent = 0
    for i in range(len(rows)):
        small = places[i] < 0
        places[i] += small * (kept + lent + 1)
        lent += small
    return places, entered, kept, lent


@kernel
def _lacking(
    heads: Rows,
    pool: Rows,
    own: Words,
    foreign: Words,
    seed: int,
    rows: Rows,
    places: Rows,
    entered: Rows,
) -> tuple[Rows, Words]:
    """The place and hash of each member yet to be entered. A ball is its centre, then its list."""
    total = 0
    for i in range(len(rows)):
        total += heads[np.uint64(rows[i]), LENGTH] + 1 - entered[i]
    into, members = np.empty(total + LANES, np.int32), np.empty(total + LANES, np.int32)
    at = 0
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            prefetch(pool, heads[np.uint64(rows[i + AHEAD]), START] + entered[i + AHEAD])
        row = np.uint64(rows[i])
        into[np.uint64(at)], members[np.uint64(at)] = places[i], row
        at += entered[i] == 0
        first = max(entered[i] - 1, 0)
        start, count = heads[row, START] + first, heads[row, LENGTH] - first
        copy_run(members, at, pool, start, count)
        fill_run(into, at, places[i], count)
        at += count
    hashes = np.empty(total, np.uint64)
    for i in range(total):
        if i + AHEAD < total:
            prefetch(own, max(members[i + AHEAD], 0))
        ref = members[i]
        hashes[i] = seeded(own[np.uint64(ref)] if ref >= 0 else foreign[np.uint64(~ref)], seed)
    return into[:total], hashes

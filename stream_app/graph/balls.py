"""The ball stage: the lazy scheme over the index's new edges, and the ranking that it feeds."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketches.balls.families.base import Sketch, SketchTable
from sketches.balls.families.named import sketch_named
from sketches.balls.lazy import DEGREE, RED, LazyBalls
from sketches.balls.ranking import Ranked, Ranking
from sketches.graph.arrays import Marks, Ragged, run_starts
from sketches.graph.compiled import Bytes, Ints, Rows, Words, kernel
from sketches.graph.edges import Edges
from sketches.graph.vertices import part_of
from stream_app.settings import Settings
from stream_app.stores.packing import pack
from stream_app.stores.tables import Changes, Saved, fields_of, keys_in

_SHORTEST_RANKING = 100
_EDGES_A_STEP = 1 << 19
_HEAD = 8  # a stored ball is its degree and red count, four bytes each, then its sketch


class Merges(NamedTuple):
    """One-hop balls on their way to another partition: `targets[i]` gets `balls[sources[i]]`."""

    balls: Ragged
    sources: Rows
    targets: Words

    def pieces(self, count: int) -> Iterator["Merges"]:
        """`sources` never falls and skips no ball, so each piece is a slice of all three."""
        count = min(count, len(self.targets))
        cuts = np.arange(count + 1) * len(self.targets) // count
        for start, stop in itertools.pairwise(cuts):
            sources = self.sources[start:stop]
            offsets = self.balls.offsets[sources[0] : sources[-1] + 2]
            balls = Ragged(offsets - offsets[0], self.balls.values[offsets[0] : offsets[-1]])
            yield Merges(balls, sources - sources[0], self.targets[start:stop])


def split_stored(values: list[bytes]) -> tuple[Rows, Rows, Ragged]:
    """The degrees, red counts and sketches of rows of the `balls` table."""
    rows = Ragged.from_bytes(values)
    starts = rows.offsets[:-1]
    heads = Ragged.gather(rows.values, starts, np.full(len(values), _HEAD)).values.view(np.int32)
    sketches = Ragged.gather(rows.values, starts + _HEAD, rows.lengths - _HEAD)
    return heads[0::2].copy(), heads[1::2].copy(), sketches


def table_of(sketch: Sketch, dumped: Ragged) -> SketchTable:
    table, count = sketch.table(), len(dumped.offsets) - 1
    table.reserve(count)
    table.load(np.arange(count, dtype=np.int32), dumped)
    return table


class BallStage:
    """New edges are taken in when the balls are next looked at, since one large step makes
    fewer pushes than many small ones. With `deferred`, all pushes wait for the flush.
    """

    def __init__(self, settings: Settings, edges: Edges, deferred: bool) -> None:
        self._edges = edges
        self.lazy = LazyBalls(
            edges.vertices,
            sketch_named(settings.sketch, settings.error),
            math.inf if deferred else settings.phi,
            settings.k,
            settings.directed,
            settings.seed,
        )
        self._ranking = Ranking(self.lazy, max(settings.top, _SHORTEST_RANKING))
        self._linked = 0
        self._unsaved = Marks()
        self._saved_top: list[Ranked] | None = None

    @property
    def owing(self) -> int:
        """Zero once a flush would do nothing."""
        return len(self.lazy.owing) + len(self._edges) - self._linked

    def catch_up(self) -> None:
        while self._linked < len(self._edges):
            stop = min(self._linked + _EDGES_A_STEP, len(self._edges))
            self.lazy.link(*self._links(np.arange(self._linked, stop, dtype=np.int32)))
            self._linked = stop

    def flush(self) -> Iterator[float]:
        """Make every push still owed, yielding the share done after each step."""
        self.catch_up()
        return self.lazy.flush()

    def receive(self, merges: Merges) -> None:
        rows = self._edges.vertices.add(merges.targets)
        self.lazy.receive(rows, table_of(self.lazy.sketch, merges.balls), merges.sources)

    def outgoing(self) -> dict[int, Merges]:
        """The pushes owed to each other partition since the last call."""
        self.catch_up()
        if not self.lazy.abroad:
            return {}
        sources, targets = map(np.concatenate, zip(*self.lazy.abroad, strict=True))
        self.lazy.abroad = []
        keys = self._edges.vertices.keys(targets)
        owners = part_of(keys, self._edges.vertices.parts)
        rows, sources = _number_runs(sources)
        dumped = self.lazy.one.dump(rows)
        outgoing = {}
        for part in np.flatnonzero(np.bincount(owners)).tolist():
            theirs = owners == part
            used, positions = _number_runs(sources.compress(theirs))
            outgoing[part] = Merges(dumped.take(used), positions, keys.compress(theirs))
        return outgoing

    def top(self) -> list[Ranked]:
        self.catch_up()
        changed = self.lazy.changed.take()
        self._unsaved.add(changed)
        self._ranking.touch(changed)
        return self._ranking.top()

    def save(self, changes: Changes) -> None:
        top = self.top()
        if top != self._saved_top:
            changes.put("meta", [b"top"], [pack({"top": top, "length": self._ranking.length})])
            self._saved_top = top
        rows = self._unsaved.take()
        heads = np.ascontiguousarray(self.lazy.counts[rows][:, [DEGREE, RED]]).view(np.uint8)
        stored = Ragged(*_with_heads(heads, *self.lazy.two.dump(rows)))
        changes.put("balls", fields_of(self._edges.vertices.keys(rows)), stored.to_bytes())

    def load(self, saved: Saved) -> None:
        """One-hop balls are not stored: they follow from the edges, which must be loaded first."""
        self._linked = len(self._edges)
        self.lazy.adopt(*self._links(np.arange(self._linked, dtype=np.int32)))
        for piece in saved.scan("balls"):
            rows = self._edges.vertices.add(keys_in(piece))
            _, red, sketches = split_stored(list(piece.values()))
            positions = np.arange(len(rows), dtype=np.int32)
            self.lazy.grow()
            self.lazy.two.merge(rows, table_of(self.lazy.sketch, sketches), positions)
            self.lazy.restore(rows, red)
            self._ranking.touch(rows)

    def _links(self, edges: Rows) -> tuple[Rows, Rows]:
        return self._edges.ends_of(
            edges if self.lazy.directed else self._edges.first_contacts(edges)
        )


def _number_runs(values: Rows) -> tuple[Rows, Rows]:
    """The value of each run of equal values, and the run that each is in."""
    starts = run_starts(values)
    return values.compress(starts), np.cumsum(starts, dtype=np.int32) - 1


@kernel
def _with_heads(heads: Bytes, offsets: Ints, bodies: Bytes) -> tuple[Ints, Bytes]:
    joined = np.empty(len(bodies) + heads.size, np.uint8)
    starts = offsets + _HEAD * np.arange(len(offsets))
    for row in range(len(heads)):
        to, of = np.uint64(starts[row]), np.uint64(offsets[row])
        for i in range(_HEAD):
            joined[to + np.uint64(i)] = heads[row, i]
        for i in range(offsets[row + 1] - offsets[row]):
            joined[to + np.uint64(_HEAD + i)] = bodies[of + np.uint64(i)]
    return starts, joined

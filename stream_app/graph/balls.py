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
from sketches.graph.compiled import Rows, Words
from sketches.graph.edges import Edges, spans
from sketches.graph.vertices import part_of
from stream_app.graph.runs import in_stored_order, joined
from stream_app.settings import Settings
from stream_app.stores.packing import pack
from stream_app.stores.tables import Block, Changes, Saved, keys_in

_SHORTEST_RANKING = 100
_EDGES_A_STEP = 1 << 19
_RELINKED_A_STEP = 1 << 17
_HEAD = 8  # a stored ball is its degree and red count, four bytes each, then its sketch


class Merges(NamedTuple):
    """One-hop balls on their way to another partition: `targets[i]` gets `balls[sources[i]]`."""

    balls: Ragged
    sources: Rows
    targets: Words

    @classmethod
    def none(cls) -> "Merges":
        return cls(Ragged.from_bytes([]), np.zeros(0, np.int32), np.zeros(0, np.uint64))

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

    Balls that are made anew take in the old edges a step at each checkpoint or flush, so that
    alerts go out between the steps.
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
        self._deferred = deferred
        self._linked = self._behind = 0
        self._anew = self._unannounced = self._saved_behind = False
        self._unsaved = Marks()
        self._saved_top: list[Ranked] | None = None

    @property
    def owing(self) -> int:
        """Zero once a flush would do nothing."""
        return len(self.lazy.owing) + len(self._edges) - self._linked

    def start_anew(self) -> None:
        """Have a new stage replace the stored balls."""
        self._anew = self._unannounced = True
        self._behind = 0 if self._deferred else len(self._edges)

    def catch_up(self) -> None:
        while self._linked < (end := len(self._edges) - self._behind):
            stop = min(self._linked + _EDGES_A_STEP, end)
            self.lazy.link(*self._links(np.arange(self._linked, stop, dtype=np.int32)))
            self._linked = stop

    def flush(self) -> Iterator[float]:
        """Make every push still owed, yielding the share done after each step."""
        self._step()
        return iter(()) if self._behind else self.lazy.flush()

    def _step(self) -> None:
        self._behind = max(self._behind - _RELINKED_A_STEP, 0)
        self.catch_up()

    def receive(self, merges: Merges) -> None:
        rows = self._edges.vertices.add(merges.targets)
        self.lazy.receive(rows, table_of(self.lazy.sketch, merges.balls), merges.sources)

    def outgoing(self) -> dict[int, Merges]:
        """The pushes owed to each other partition since the last call."""
        self._step()
        vertices, outgoing = self._edges.vertices, {}
        if self._unannounced:  # even one that is owed nothing must hear of the new generation
            outgoing = {p: Merges.none() for p in range(vertices.parts) if p != vertices.part}
            self._unannounced = False
        if not self.lazy.abroad:
            return outgoing
        sources, targets = map(np.concatenate, zip(*self.lazy.abroad, strict=True))
        self.lazy.abroad = []
        keys = vertices.keys(targets)
        owners = part_of(keys, vertices.parts)
        rows, sources = _number_runs(sources)
        dumped = self.lazy.one.dump(rows)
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

    def pieces(self) -> Iterator[Changes]:
        """What has changed since the last call."""
        vertices = self._edges.vertices
        if vertices.parts == 1:  # else `outgoing` has taken the step, and sent what came of it
            self._step()
        first, self._anew = Changes(cleared={"balls"} if self._anew else set()), False
        if (top := self.top()) != self._saved_top:
            first.put("meta", [b"top"], [pack({"top": top, "length": self._ranking.length})])
            self._saved_top = top
        if first.cleared or bool(self._behind) != self._saved_behind:
            self._saved_behind = bool(self._behind)
            first.put("meta", [b"relinking"], [b"yes" if self._behind else b""])
        yield first
        for rows in in_stored_order(vertices, self._unsaved.take()):
            counts = np.ascontiguousarray(self.lazy.counts[rows][:, [DEGREE, RED]])
            heads = Ragged(_HEAD * np.arange(len(rows) + 1), counts.view(np.uint8).ravel())
            values = joined(heads, self.lazy.two.dump(rows))
            yield Changes(written={"balls": [Block.under(vertices.keys(rows), values)]})

    def load(self, saved: Saved) -> None:
        """One-hop balls are not stored: they follow from the edges, which must be loaded first."""
        self._saved_behind = bool(saved.get("meta", b"relinking"))
        if self._saved_behind:  # from the start again, since a push made twice does no harm
            self._behind = 0 if self._deferred else len(self._edges)
        else:
            self._linked = len(self._edges)
            for edges in spans(0, self._linked):
                self.lazy.adopt(*self._links(edges))
        for piece in saved.scan("balls"):
            rows = self._edges.vertices.add(keys_in(piece))
            _, red, sketches = split_stored(list(piece.values()))
            positions = np.arange(len(rows), dtype=np.int32)
            self.lazy.grow()
            self.lazy.two.merge(rows, table_of(self.lazy.sketch, sketches), positions)
            if not self._saved_behind:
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

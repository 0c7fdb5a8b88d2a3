"""The top by true harmonic centrality: how it is found, and kept beside the graph."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import msgspec

from sketches.balls.centrality import exact_top
from sketches.balls.ranking import Ranked
from stream_app.clock import NO_TIME
from stream_app.graph.progress import Counts
from stream_app.graph.stored import StoredGraph
from stream_app.stores.packing import pack, unpack

MOST_EDGES = 2_000_000
MOST_VERTICES = 500_000
"""A search loads the whole graph, into a process that has other work."""

LONGEST = MOST_VERTICES // 100
_SHORTEST = 100


class Stamp(NamedTuple):
    """It changes whenever a stored graph does."""

    time: int | None
    """Every event up to this one is in the graph."""
    counts: list[tuple[int, int, int, bool]]

    @classmethod
    def of(cls, counts: Sequence[Counts]) -> Self:
        latest = max((c.last_time for c in counts if c.last_time is not None), default=NO_TIME)
        time = min(latest, *(c.watermark - 1 for c in counts))
        return cls(
            time if time > NO_TIME else None,
            [(c.generation, c.events, c.edges, c.unfinished > 0) for c in counts],
        )


class Harmonic(NamedTuple):
    """`length` is how many were looked for, which a small graph may not have."""

    top: list[Ranked]
    length: int
    stamp: Stamp

    def packed(self) -> bytes:
        return pack(self)

    @classmethod
    def unpacked(cls, row: bytes) -> Self:
        return msgspec.convert(unpack(row), cls)


def length_for(count: int) -> int:
    """A short list costs as much as one of a hundred."""
    return min(max(count, _SHORTEST), LONGEST)


def left_out(counts: Sequence[Counts]) -> str | None:
    """Why a graph gets no harmonic ranking, if it gets none."""
    for noun, size, most in (
        ("edges", sum(c.edges for c in counts), MOST_EDGES),
        ("vertices", sum(c.vertices for c in counts), MOST_VERTICES),
    ):
        if size > most:
            return (
                f"the graph has {size:,} {noun}, and true centrality is kept up to {most:,}: "
                "hopwatch query top --exact has no limit"
            )
    return None


def search(graph: StoredGraph, length: int, pause: Callable[[], None] = lambda: None) -> Harmonic:
    # Stamped first, so that what is stored during the search makes it stale.
    stamp, edges = Stamp.of(graph.counts()), graph.edges(pause=pause)
    ends = edges.senders, edges.recipients
    top = exact_top(edges.names, *ends, graph.settings.directed, length, "harmonic")
    return Harmonic(top, length, stamp)


def kept(graph: StoredGraph) -> Harmonic | None:
    row = graph.harmonic()
    return Harmonic.unpacked(row) if row else None

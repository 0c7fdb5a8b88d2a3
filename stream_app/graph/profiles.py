"""A vertex's *profile*: what a verdict in any partition needs to know of it.

That is the time at which its out-degree and its in-degree reached each step, and its filter.
"""

from typing import NamedTuple

import numpy as np

from sketches.graph.arrays import Ragged, distinct, offsets_of
from sketches.graph.compiled import Bools, Ints, Rows, kernel
from sketches.graph.edges import NEVER, Edges
from sketches.graph.lists import START, Lists
from sketches.index.filters import FilterPool
from stream_app.graph.runs import counting

STEPS = distinct(np.floor(2 ** (np.arange(124) / 4) + 1e-9)).astype(np.int64)

_LARGEST_FILTER = 256
"""A hub's filter is left out: reading its edges directly is cheaper than reading the filter."""


class Standing(NamedTuple):
    out_degrees: Ints
    in_degrees: Ints
    first_seen: Ints


class Profiles(NamedTuple):
    """`levels` say where the graph that gave them has each vertex's out-edges."""

    out_times: Ragged
    in_times: Ragged
    filters: Ragged
    levels: Ints

    @property
    def unfiltered(self) -> Bools:
        hubs: Bools = (self.out_times.lengths > 0) & (self.filters.lengths == 0)
        return hubs

    def filters_at(self, positions: Rows) -> Ragged:
        """A hub gets a filter that passes everything."""
        offsets, words = self.filters
        hub = self.unfiltered[positions]
        starts = np.where(hub, len(words), offsets[positions])
        pool = np.append(words, ~np.uint64(0))
        return Ragged.gather(pool, starts, self.filters.lengths[positions] + hub)

    def standing(self, positions: Rows, as_of: Ints) -> Standing:
        outs, first_out = _standing(*self.out_times, positions, as_of)
        ins, first_in = _standing(*self.in_times, positions, as_of)
        return Standing(outs, ins, np.minimum(first_out, first_in))


def steps_in(degrees: Ints) -> Ints:
    return np.searchsorted(STEPS, degrees, side="right")


def step_places(starts: Ints, degrees: Ints) -> Ragged:
    """For lists of edges that begin at `starts`, where those are that reached each step."""
    steps = steps_in(degrees)
    return Ragged(offsets_of(steps), starts.repeat(steps) + STEPS[counting(steps)] - 1)


def step_times(edges: Edges, lists: Lists, rows: Rows) -> Ragged:
    offsets, places = step_places(lists.heads[rows, START], lists.lengths(rows))
    return Ragged(offsets, edges.since[lists.pool[places]])


def small_filters(filters: FilterPool, rows: Rows) -> Ragged:
    sizes = filters.sizes[rows]
    return Ragged.gather(filters.pool, filters.starts[rows], sizes * (sizes <= _LARGEST_FILTER))


@kernel
def _standing(offsets: Ints, times: Ints, positions: Rows, as_of: Ints) -> tuple[Ints, Ints]:
    degrees, first_seen = np.zeros(len(positions), np.int64), np.full(len(positions), NEVER)
    for i, position in enumerate(positions):
        for step in range(offsets[position + 1] - offsets[position]):
            time = times[offsets[position] + step]
            if time <= as_of[i]:
                degrees[i], first_seen[i] = STEPS[step], min(first_seen[i], time)
    return degrees, first_seen

"""A whole graph that is in this process's memory."""

import numpy as np

from sketches.graph.compiled import Ints, Words
from stream_app.graph.history import History
from stream_app.graph.index import IndexStage
from stream_app.graph.links import EdgeList, Neighbours
from stream_app.graph.profiles import Profiles, small_filters, step_times
from stream_app.graph.runs import spread


class ResidentGraph:
    """The verdicts' `Graph` where one partition holds everything."""

    def __init__(self, index: IndexStage) -> None:
        self._index, self.shape = index, index.filters.shape

    def edges(self) -> EdgeList:
        edges, vertices = self._index.edges, self._index.vertices
        every = np.arange(len(edges), dtype=np.int32)
        live = every.compress(edges.are_live(every))
        names = vertices.names(np.arange(len(vertices), dtype=np.int32))
        return EdgeList(names, *edges.ends_of(live), edges.since[live])

    def profiles(self, keys: Words) -> Profiles:
        edges, rows = self._index.edges, self._index.vertices.find(keys)
        known, rows = rows >= 0, rows[rows >= 0]
        return Profiles(
            spread(step_times(edges, edges.out, rows), known),
            spread(step_times(edges, edges.into, rows), known),
            spread(small_filters(self._index.filters, rows), known),
            np.zeros(len(keys), np.int64),
        )

    def lifetimes(self, senders: Words, recipients: Words, levels: Ints) -> Ints:
        return self._index.edges.lifetimes(senders, recipients)

    def between(self, key: Words, others: Words) -> tuple[Ints, Ints]:
        """The lifetimes of the edges from one vertex to each of the others, and back."""
        edges, keys = self._index.edges, key.repeat(len(others))
        return edges.lifetimes(keys, others), edges.lifetimes(others, keys)

    def neighbours_of(
        self, keys: Words, most: int | None = None, written_to: bool = False
    ) -> Neighbours:
        """Those that each vertex has a live edge to or from. Of over `most`, the lowest keys."""
        edges, rows = self._index.edges, self._index.vertices.find(keys)
        known = np.flatnonzero(rows >= 0)
        positions, others = [], []
        for far, lists in [(1, edges.out), (0, edges.into)][: 2 - written_to]:
            listed = lists.take(rows[known])
            live = edges.are_live(listed.values)
            positions.append(known.repeat(listed.lengths)[live])
            others.append(edges.vertices.keys(edges.ends_of(listed.values[live])[far]))
        return Neighbours.of(len(keys), np.concatenate(positions), np.concatenate(others), most)

    def names(self, keys: Words) -> list[str | None]:
        rows = self._index.vertices.find(keys)
        names = iter(self._index.vertices.names(rows[rows >= 0]).to_pylist())
        return [next(names) if known else None for known in (rows >= 0).tolist()]

    def history(self, as_of: int) -> History:
        growth = self._index.growth
        return History(growth.step, [growth.entries])

"""A whole graph that is in this process's memory."""

import numpy as np

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Ints, Words
from sketches.graph.edges import SINCE, alive
from stream_app.graph.history import History
from stream_app.graph.index import IndexStage
from stream_app.graph.links import Neighbours
from stream_app.graph.profiles import build_profiles
from stream_app.graph.stored import EdgeList


class ResidentGraph:
    """The verdicts' `Graph` where one partition holds everything."""

    def __init__(self, index: IndexStage) -> None:
        self._index, self.shape = index, index.filters.shape

    def edges(self) -> EdgeList:
        edges, vertices = self._index.edges, self._index.vertices
        live = np.flatnonzero(alive(edges.lives[: len(edges)])).astype(np.int32)
        names = vertices.names(np.arange(len(vertices), dtype=np.int32))
        return EdgeList(names, *edges.ends_of(live), edges.lives[live, SINCE])

    def profiles(self, keys: Words) -> Ragged:
        index = self._index
        return build_profiles(index.edges, index.filters, index.vertices.find(keys))

    def lifetimes(self, senders: Words, recipients: Words, levels: Ints) -> Ints:
        return self._index.edges.lifetimes(senders, recipients)

    def between(self, key: Words, others: Words) -> tuple[Ints, Ints]:
        """The lifetimes of the edges from one vertex to each of the others, and back."""
        edges, keys = self._index.edges, key.repeat(len(others))
        return edges.lifetimes(keys, others), edges.lifetimes(others, keys)

    def neighbours_of(
        self, keys: Words, most: int | None = None, written_to: bool = False
    ) -> Neighbours:
        edges, rows = self._index.edges, self._index.vertices.find(keys)
        known = np.flatnonzero(rows >= 0)
        positions, others = [], []
        for far, lists in [(1, edges.out), (0, edges.into)][: 2 - written_to]:
            listed = lists.take(rows[known])
            live = alive(edges.lives_of(listed.values))
            positions.append(known.repeat(listed.lengths)[live])
            others.append(edges.vertices.keys(edges.ends_of(listed.values[live])[far]))
        return Neighbours.of(len(keys), np.concatenate(positions), np.concatenate(others), most)

    def names(self, keys: Words) -> list[str | None]:
        vertices = self._index.vertices
        return list(vertices.names(vertices.find(keys)).to_pylist())

    def history(self, as_of: int) -> History:
        growth = self._index.growth
        return History(growth.step, [growth.entries])

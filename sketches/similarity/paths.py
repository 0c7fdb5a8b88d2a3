"""The way in: a labelled graph that compares groups of its vertices."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from sketches.graph.compiled import Rows
from sketches.similarity.cores import all_cores
from sketches.similarity.graph import LabelledGraph, Labels
from sketches.similarity.question import Question
from sketches.similarity.result import Similarity
from sketches.similarity.run import Run

Name = TypeVar("Name", bound=Hashable)

_MEMORY = 4 * 10**9


class PathSimilarity:
    """Compares groups by the label strings of the simple paths of q vertices that end in them.

    `graph` is a NetworkX graph or any iterable of (u, v). Direction, repeats and loops are
    ignored. For millions of edges, pass an integer array of two columns and the `names` that
    its numbers stand for. `labels` maps vertices to labels, or is "domain" (of a mail address)
    or "degree" (in powers of two). Vertices with no label share the label None.

    >>> ring = PathSimilarity([(0, 1), (1, 2), (2, 3), (3, 0)], {0: "x", 1: "y", 2: "x", 3: "z"})
    >>> ring.compare([0], [2], q=3).bray_curtis
    1.0

    The indices are those of Ferraro, "Subgraph Similarity in Complex Networks" (Pisa, 2017).
    """

    def __init__(
        self, graph: Any, labels: Labels, *, names: Sequence[Hashable] | None = None
    ) -> None:
        self._graph = LabelledGraph(graph, labels, names)

    def ego(self, vertex: Hashable) -> list[Hashable]:
        """The vertex and its neighbours, as a group."""
        return self._graph.ego(vertex)

    def compare(
        self, a: Iterable[Hashable], b: Iterable[Hashable], q: int, **options: Any
    ) -> Similarity:
        """Compare two groups. The options are those of `compare_many`."""
        return self.compare_many({"A": a, "B": b}, q, **options)["A", "B"]

    def compare_many(
        self,
        groups: Mapping[Name, Iterable[Hashable]],
        q: int,
        *,
        pairs: Iterable[tuple[Name, Name]] | None = None,
        method: str = "auto",
        samples: int | None = None,
        seed: int = 0,
        memory: int = _MEMORY,
        progress: Callable[[float], None] = lambda _: None,
    ) -> dict[tuple[Name, Name], Similarity]:
        """Compare the given pairs of named groups, or every pair, sharing the work among them.

        `method` is "exact", "f-count", "f-samp", "base", or "auto": exact where that is cheap
        and f-count elsewhere. `samples` is the number of paths drawn for each group, `memory`
        the bytes allowed for the table, and `progress` is called with the share done.
        Raises `ValueError` for an empty group, an unknown vertex or a task that is too large.
        """
        asked = Question.of(q, method, samples, seed, memory)
        wanted = list(itertools.combinations(groups, 2) if pairs is None else pairs)
        members: dict[Hashable, Rows] = {}
        for name in dict.fromkeys(itertools.chain.from_iterable(wanted)):
            if name not in groups:
                raise ValueError(f"A pair names the group {name!r}, and there is no such group.")
            members[name] = self._graph.members(groups[name], f"Group {name}")
        with all_cores() as spread:
            results = Run(self._graph, members, asked, spread).compare(wanted, progress)
        return dict(zip(wanted, results, strict=True))

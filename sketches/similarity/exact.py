"""The method `exact`: whether a group can be counted, and the indices from two groups' counts."""

import math
from collections.abc import Hashable, Mapping

import numpy as np

from sketches.graph.compiled import Rows
from sketches.similarity.census import Census, Tally
from sketches.similarity.graph import LabelledGraph
from sketches.similarity.question import Pair, Question, Report
from sketches.similarity.result import Similarity, most_separating
from sketches.similarity.walks import forecast_steps

_CHEAP_STEPS = 50_000_000
# A step adds fewer than 2^31 paths, so a count stays inside 63 bits.
_MOST_STEPS = 4_000_000_000


class Exact:
    """Counts each group once, if that is cheap or, when `exact` was asked for, feasible."""

    def __init__(
        self, graph: LabelledGraph, groups: Mapping[Hashable, Rows], asked: Question
    ) -> None:
        self._graph, self._groups, self._q = graph, groups, asked.q
        self._insist = asked.method == "exact"
        self._most_steps = _MOST_STEPS if self._insist else _CHEAP_STEPS
        self._census = Census(graph.adjacency, asked.q, asked.memory)
        self._forecasts: dict[Hashable, float] = {}
        self._tallies: dict[Hashable, Tally | None] = {}

    def looks_affordable(self, name: Hashable) -> bool:
        if name not in self._forecasts:
            members, graph = self._groups[name], self._graph.adjacency
            too_long = self._q > len(graph.label)
            self._forecasts[name] = 0 if too_long else forecast_steps(graph, self._q, members)
        if self._forecasts[name] > self._most_steps:
            self._give_up(name, "paths to count in a few minutes")
        return self._forecasts[name] <= self._most_steps

    def tally(self, name: Hashable, report: Report = lambda _: None) -> Tally | None:
        if name not in self._tallies and self.looks_affordable(name):
            members, steps = self._groups[name], self._forecasts[name]
            self._tallies[name] = self._census.tally(
                members, self._most_steps, lambda done: report(min(done / steps, 1))
            )
            if not self._tallies[name]:
                self._give_up(name, "paths to count in a few minutes and in the memory allowed")
        return self._tallies.get(name)

    def compare(self, pair: Pair) -> Similarity | None:
        if not (a := self.tally(pair[0])) or not (b := self.tally(pair[1])):
            return None
        paths_a, paths_b = int(a.totals.sum()), int(b.totals.sum())
        if not paths_a + paths_b:
            return Similarity(math.nan, math.nan, "exact", 0, 0)
        strings, place = np.unique(np.concatenate([a.strings, b.strings]), return_inverse=True)
        counts = np.zeros((2, len(strings)), np.int64)
        counts[0, place[: len(a.strings)]], counts[1, place[len(a.strings) :]] = a.counts, b.counts
        overlap = int(counts.min(axis=0).sum())
        common = int(a.totals[np.isin(self._groups[pair[0]], self._groups[pair[1]])].sum())
        return Similarity(
            2 * overlap / (paths_a + paths_b),
            overlap / (paths_a + paths_b - common),
            "exact",
            paths_a,
            paths_b,
            separating=most_separating(
                counts[0], counts[1], lambda i: self._graph.spell(self._census.string(strings[i]))
            ),
        )

    def _give_up(self, name: Hashable, what: str) -> None:
        if self._insist:
            raise ValueError(
                f"At q {self._q}, group {name} has too many {what}. "
                "Use the method f-count or a smaller q."
            )

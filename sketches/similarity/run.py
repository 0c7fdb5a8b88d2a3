"""One run over many pairs: which method each pair gets, and the work that they share."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sketches.graph.compiled import Rows
from sketches.similarity.cores import Spread
from sketches.similarity.counting import StringCounter
from sketches.similarity.estimates import Pool, Sample
from sketches.similarity.exact import Exact
from sketches.similarity.graph import LabelledGraph
from sketches.similarity.question import Pair, Question, Report
from sketches.similarity.result import Similarity, most_separating
from sketches.similarity.sampling import Sampler, fingerprint

_NOTABLE_DOUBT = 0.005
_FEWEST_BATCHES = 8


class Run:
    def __init__(
        self, graph: LabelledGraph, groups: Mapping[Hashable, Rows], asked: Question, spread: Spread
    ) -> None:
        self._graph, self._groups, self._asked, self._spread = graph, groups, asked, spread
        self._exact = Exact(graph, groups, asked)
        self._sampler = Sampler(graph.adjacency, asked)
        self._samples: dict[Hashable, Sample] = {}
        self._method = "f-count" if asked.method == "auto" else asked.method

    @cached_property
    def _counter(self) -> StringCounter:
        return StringCounter(self._graph.adjacency, self._spread)

    def compare(self, pairs: Sequence[Pair], report: Report) -> list[Similarity]:
        counted = [pair for pair in pairs if self._is_to_be_counted(pair)]
        counting = 0.8 * len(counted) / max(len(pairs), 1)
        for done, name in enumerate(names := _names(counted)):
            self._exact.tally(name, _part(_part(report, 0, counting), done, 1, len(names)))
        report = _part(report, counting, 1 - counting)

        exact = {pair for pair in counted if all(map(self._exact.tally, pair))}
        if names := _names([pair for pair in pairs if pair not in exact]):
            groups = [self._groups[name] for name in names]
            samples = self._sampler.draw(groups, self._spread, _part(report, 0, 0.4))
            self._samples = dict(zip(names, samples, strict=True))
            report = _part(report, 0.4, 0.6)

        results = []
        for done, pair in enumerate(pairs):
            advance = _part(report, done, 1, len(pairs))
            result = self._exact.compare(pair) if pair in exact else None
            results.append(self._with_notes(pair, result or self._estimate(pair, advance)))
            advance(1)
        return results

    def _is_to_be_counted(self, pair: Pair) -> bool:
        if self._asked.q > len(self._graph.names):
            return True
        wanted = self._asked.method in ("auto", "exact")
        return wanted and all(map(self._exact.looks_affordable, pair))

    def _estimate(self, pair: Pair, report: Report) -> Similarity:
        sample_a, sample_b = (self._samples[name] for name in pair)
        if rare := [name for name in pair if self._is_rarely_found(name)]:
            return self._instead_of_sampling(pair, rare[0])
        a, b = (self._groups[name] for name in pair)
        common = np.intersect1d(a, b)
        pool = Pool(sample_a, sample_b, common, self._sampler.batches)
        if self._method == "f-count":
            parts = np.setdiff1d(a, b), np.setdiff1d(b, a), common
            seed = self._asked.seed, 2, fingerprint(a), fingerprint(b)
            counted = self._counter.count(parts, pool.strings, pool.drawn, seed, report)
            scores = pool.score_by_counts(*counted)
        else:
            scores = pool.score_by_sample()
        bray_curtis, jaccard = pool.indices(scores)
        paths = float(sample_a.weights.sum()), float(sample_b.weights.sum())
        return Similarity(
            bray_curtis.value,
            jaccard.value,
            self._method,
            *paths,
            bray_curtis.error,
            jaccard.error,
            self._asked.samples,
            most_separating(scores.a, scores.b, lambda i: self._graph.spell(pool.strings[i])),
            self._warnings(max(paths), len(pool.strings), bray_curtis.doubt),
        )

    def _is_rarely_found(self, name: Hashable) -> bool:
        """Whether too few batches found a path for their spread to give a standard error."""
        return bool(np.count_nonzero(np.bincount(self._samples[name].batches)) < _FEWEST_BATCHES)

    def _instead_of_sampling(self, pair: Pair, rare: Hashable) -> Similarity:
        seldom = f"{self._method} found too few paths of {self._asked.q} vertices into group {rare}"
        if counted := self._exact.compare(pair):
            if not (counted.paths_a and counted.paths_b):
                return counted
            return replace(counted, warnings=(f"{seldom}, so all paths were counted.",))
        if any(tally and not len(tally.strings) for tally in map(self._exact.tally, pair)):
            paths_a, paths_b = (float(self._samples[name].weights.sum()) for name in pair)
            if paths_a or paths_b:
                return Similarity(0.0, 0.0, self._method, paths_a, paths_b)
        raise ValueError(f"{seldom} for an estimate. Use a smaller q or another method.")

    def _warnings(self, paths: float, strings: int, doubt: float) -> tuple[str, ...]:
        samples, warnings = self._asked.samples, []
        if paths < samples:
            warnings.append(
                f"There are fewer paths than the {samples:,} samples, so paths were drawn more "
                "than once. The method exact gives the true value as quickly."
            )
        if doubt > _NOTABLE_DOUBT:
            other = "" if self._method == "f-count" else " or use the method f-count"
            warnings.append(
                f"{samples:,} samples a group are too few for {strings:,} or more label strings: "
                f"Bray-Curtis may be biased by up to {2 * doubt:.2f}, which its standard error "
                f"allows for. Take more samples{other}."
            )
        return tuple(warnings)

    def _with_notes(self, pair: Pair, result: Similarity) -> Similarity:
        notes = [
            f"No path of {self._asked.q} vertices ends in group {name}."
            for name, paths in zip(pair, (result.paths_a, result.paths_b), strict=True)
            if not paths
        ]
        if count := self._graph.unlabelled:
            have = "vertex has" if count == 1 else "vertices have"
            notes.insert(0, f"{count:,} {have} no label; unlabelled vertices share one label.")
        return replace(result, warnings=(*dict.fromkeys(notes), *result.warnings))


def _names(pairs: Sequence[Pair]) -> list[Hashable]:
    return list(dict.fromkeys(name for pair in pairs for name in pair))


def _part(report: Report, start: float, length: float, whole: float = 1) -> Report:
    """Report one stretch of a task as if it were a task of its own."""
    return lambda share: report((start + length * share) / whole)

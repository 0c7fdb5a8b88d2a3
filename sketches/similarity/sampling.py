"""Samples of paths for many groups at once: each colouring's table is built once, for all."""

import zlib
from collections.abc import Sequence
from functools import partial

import numpy as np

from sketches.graph.compiled import Rows
from sketches.similarity.colouring import ColourTable, colourings_for, table_bytes
from sketches.similarity.cores import Spread
from sketches.similarity.estimates import Sample
from sketches.similarity.graph import Adjacency
from sketches.similarity.question import Question, Report
from sketches.similarity.walks import draw_walks

_BATCHES_OF_WALKS = 64


def fingerprint(members: Rows) -> int:
    """Seeds a group's draws, so that they do not depend on the other groups of the run."""
    return zlib.crc32(members.tobytes())


class Sampler:
    """Draws `samples` paths a group, with replacement, in `batches` independent batches."""

    def __init__(self, graph: Adjacency, asked: Question) -> None:
        self._graph, self._q, self._samples, self._seed = graph, asked.q, asked.samples, asked.seed
        self._coloured, self._memory = asked.method != "base", asked.memory
        batches = colourings_for(graph, asked.q) if self._coloured else _BATCHES_OF_WALKS
        self.batches = min(batches, asked.samples)

    def _require_room(self, groups: int) -> None:
        vertices, memory = len(self._graph.label), self._memory
        if self._coloured and table_bytes(vertices, self._q) > memory:
            fitting = [q for q in range(1, self._q) if table_bytes(vertices, q) <= memory]
            raise ValueError(
                f"The table for q {self._q} on {vertices:,} vertices needs "
                f"{_size(table_bytes(vertices, self._q))} of memory, and {_size(memory)} is "
                f"allowed. Allow more memory{f', use q {fitting[-1]} or less' if fitting else ''}"
                ", or use the method base, which needs no table."
            )
        # A pair under comparison takes about as much again as twelve groups at rest.
        if (needed := self._samples * (groups + 12) * (4 * self._q + 16)) > memory:
            raise ValueError(
                f"{self._samples:,} samples for each of {groups:,} groups need {_size(needed)} of "
                f"memory, and {_size(memory)} is allowed. Allow more memory or take fewer samples."
            )

    def draw(self, groups: Sequence[Rows], spread: Spread, report: Report) -> list[Sample]:
        self._require_room(len(groups))
        table = ColourTable(self._graph, self._q) if self._coloured else None
        draw = table.draw if table else partial(draw_walks, self._graph, self._q)
        colours = np.random.default_rng(self._seed)
        chances = [np.random.default_rng([self._seed, 1, fingerprint(group)]) for group in groups]
        parts: list[list[Sample]] = [[] for _ in groups]
        for batch in range(self.batches):
            if table:
                table.recolour(colours, spread)
            count = (self._samples + batch) // self.batches
            for members, random, drawn in zip(groups, chances, parts, strict=True):
                paths, weights = draw(members, count, random)
                strings, batches = self._graph.label[paths], np.full(len(paths), batch, np.int32)
                drawn.append(Sample(paths[:, 0].copy(), strings, weights / self.batches, batches))
            report((batch + 1) / self.batches)
        return [Sample.join(parts.pop(0)) for _ in groups]


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"

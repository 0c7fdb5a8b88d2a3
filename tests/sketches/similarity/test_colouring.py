from collections import Counter

import networkx as nx
import numpy as np
import pytest

from sketches.similarity import colouring
from sketches.similarity.colouring import ColourTable
from sketches.similarity.cores import all_cores
from sketches.similarity.graph import LabelledGraph
from sketches.similarity.walks import draw_walks
from tests.sketches.similarity.truth import paths_into

NETWORK = nx.gnm_random_graph(10, 28, seed=3)
GRAPH = LabelledGraph(NETWORK, {})
MEMBERS = GRAPH.members([0, 1], "group")


def coloured(q):
    table = ColourTable(GRAPH.adjacency, q)
    with all_cores() as spread:
        table.recolour(np.random.default_rng(0), spread)
        table.recolour(np.random.default_rng(4), spread)
    return table


def colourful(table, paths):
    return [path for path in paths if len(set(table.colours[list(path)])) == len(path)]


@pytest.mark.parametrize("piece", [1, 2**21], ids=["all cores", "one core"])
def test_each_level_counts_the_colourful_paths(piece, monkeypatch):
    monkeypatch.setattr(colouring, "_ADDITIONS_A_PIECE", piece)
    table = coloured(5)
    assert table.levels[-1].any()
    for length, level in enumerate(table.levels, 1):
        expected = [len(colourful(table, paths_into(NETWORK, [v], length))) for v in NETWORK]
        assert level.sum(axis=1).tolist() == expected


def test_colourful_paths_are_drawn_evenly():
    table = coloured(4)
    paths, _ = table.draw(MEMBERS, 50_000, np.random.default_rng(0))
    drawn = Counter(map(tuple, paths[:, ::-1].tolist()))
    assert drawn.keys() == set(colourful(table, paths_into(NETWORK, [0, 1], 4)))
    assert list(drawn.values()) == pytest.approx([50_000 / len(drawn)] * len(drawn), rel=0.15)


def test_weighted_walks_count_each_simple_path_once():
    paths, weights = draw_walks(GRAPH.adjacency, 4, MEMBERS, 200_000, np.random.default_rng(0))
    drawn = Counter()
    for path, weight in zip(paths[:, ::-1].tolist(), weights.tolist(), strict=True):
        drawn[tuple(path)] += weight
    assert drawn == pytest.approx(dict.fromkeys(paths_into(NETWORK, [0, 1], 4), 1), rel=0.2)

import math

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketches.similarity import PathSimilarity
from tests.sketches.similarity.truth import frequencies, indices, network

VERTEX = st.integers(0, 7)
GROUP = st.lists(VERTEX, min_size=1, max_size=4)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(VERTEX, VERTEX), min_size=5, max_size=25),
    st.dictionaries(VERTEX, st.sampled_from("xyz")),
    GROUP,
    GROUP,
    st.integers(1, 6),
)
def test_exact_is_the_definition(edges, labels, a, b, q):
    graph = nx.MultiGraph(edges)
    graph.add_nodes_from(range(8))
    result = PathSimilarity(graph, labels).compare(a, b, q, method="exact")
    f_a, f_b = frequencies(graph, labels, a, q), frequencies(graph, labels, b, q)
    assert (result.paths_a, result.paths_b) == (f_a.total(), f_b.total())
    if not f_a and not f_b:
        assert math.isnan(result.bray_curtis)
        return
    assert (result.bray_curtis, result.frequency_jaccard) == indices(graph, labels, a, b, q)
    gaps = sorted(((f_a - f_b) + (f_b - f_a)).values(), reverse=True)
    assert [abs(s.paths_a - s.paths_b) for s in result.separating] == gaps[:10]
    assert all((s.paths_a, s.paths_b) == (f_a[s.labels], f_b[s.labels]) for s in result.separating)


def test_strings_too_long_for_a_machine_word_stay_apart():
    lines = nx.union(nx.path_graph(range(30)), nx.path_graph(range(30, 60)))
    labels = {vertex: vertex % 30 for vertex in lines}
    assert PathSimilarity(lines, labels).compare([0], [30], 30).bray_curtis == 1
    assert PathSimilarity(lines, labels | {59: "odd"}).compare([0], [30], 30).bray_curtis == 0


def test_a_search_that_pauses_many_times_misses_nothing():
    graph = PathSimilarity(nx.complete_graph(60), {vertex: vertex % 7 for vertex in range(60)})
    shares = []
    result = graph.compare([0, 1], [2], 5, method="exact", progress=shares.append)
    assert (result.paths_a, result.paths_b) == (2 * math.perm(59, 4), math.perm(59, 4))
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1)


def test_exact_refuses_what_would_take_hours():
    graph = PathSimilarity(nx.complete_graph(60), "degree")
    with pytest.raises(ValueError, match=r"q 9, group A has too many paths.*f-count"):
        graph.compare([0], [1], 9, method="exact")


def test_exact_refuses_more_strings_than_fit_in_memory():
    graph = PathSimilarity(*network(labels=26))
    with pytest.raises(ValueError, match="memory allowed"):
        graph.compare([0], [1], 5, method="exact", memory=100_000)

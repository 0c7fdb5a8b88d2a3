import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketches import TwoHopBalls
from tests.sketches.graphs import graph_of, streams

TRUTHS = {"harmonic": nx.harmonic_centrality, "closeness": nx.closeness_centrality}


def exact_top(graph, count, measure):
    balls = TwoHopBalls(directed=graph.is_directed())
    balls.add_edges(*np.array(graph.edges, np.int64).reshape(-1, 2).T)
    return balls.exact_top(count, measure)


def true_scores(graph, measure):
    """NetworkX measures the distances that lead to a vertex, and balls those that leave it."""
    scores = TRUTHS[measure](graph.reverse() if graph.is_directed() else graph)
    return {str(vertex): score for vertex, score in scores.items()}


@given(streams, st.booleans(), st.sampled_from(list(TRUTHS)))
def test_scores_are_those_of_networkx(batches, directed, measure):
    graph = graph_of([edge for batch in batches for edge in batch], directed)
    top = exact_top(graph, 100, measure)
    assert dict(top) == pytest.approx(true_scores(graph, measure))
    assert top == sorted(top, key=lambda entry: (-entry.score, entry.vertex))


def test_more_sources_than_one_search_holds_and_more_vertices_than_a_byte_counts():
    graph = nx.barabasi_albert_graph(600, 3, seed=0)
    assert dict(exact_top(graph, 600, "harmonic")) == pytest.approx(true_scores(graph, "harmonic"))


def test_the_search_goes_deeper_where_two_hops_tell_little():
    top = exact_top(nx.path_graph(5001), 11, "closeness")
    assert {entry.vertex for entry in top} == set(map(str, range(2495, 2506)))


def test_the_best_are_found_among_teams_that_have_no_hub():
    graph = nx.relaxed_caveman_graph(600, 10, 0.04, seed=1)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    assert dict(exact_top(graph, 100, "harmonic")) == dict(exact_top(graph, 6000, "harmonic")[:100])

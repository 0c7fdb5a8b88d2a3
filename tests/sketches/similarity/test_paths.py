import doctest
import math

import networkx as nx
import numpy as np
import pytest

from sketches.similarity import PathSimilarity, colouring, paths
from tests.sketches.similarity.truth import network

METHODS = ["auto", "exact", "f-count", "f-samp", "base"]
GROUPS = {"one": [0, 5], "two": [5, 30, 31], "three": [90]}


@pytest.fixture(autouse=True)
def few_colourings(monkeypatch):
    monkeypatch.setattr(colouring, "_ADDITIONS_WANTED", 0)


def test_the_example_in_the_docstring():
    assert doctest.testmod(paths) == (0, 2)


def test_the_form_order_and_direction_of_the_edges_change_nothing():
    graph, labels = network()
    edges = list(graph.edges)
    forms = [
        PathSimilarity(graph, labels),
        PathSimilarity(nx.MultiDiGraph(edges + edges), labels),
        PathSimilarity(((v, u, 1.5) for u, v in [*reversed(edges), (7, 7)]), labels),
        PathSimilarity(np.array(edges), labels),
        PathSimilarity(119 - np.array(edges, np.uint8), labels, names=range(119, -1, -1)),
    ]
    assert len({form.compare([0], [9, 1], 4, method="f-count", samples=99) for form in forms}) == 1


@pytest.mark.parametrize("method", METHODS)
def test_a_pair_in_a_matrix_is_as_it_is_alone(method):
    graph, options = PathSimilarity(*network()), {"method": method, "samples": 200, "seed": 7}
    matrix = graph.compare_many(GROUPS, 4, **options)
    assert list(matrix) == [("one", "two"), ("one", "three"), ("two", "three")]
    for (a, b), result in matrix.items():
        alone = graph.compare(GROUPS[a], GROUPS[b], 4, **options)
        assert (result.bray_curtis, result.bray_curtis_error) == (
            alone.bray_curtis,
            alone.bray_curtis_error,
        )


def test_a_matrix_builds_no_more_tables_than_one_pair(monkeypatch):
    built, recolour = [], colouring.ColourTable.recolour
    monkeypatch.setattr(colouring.ColourTable, "recolour", lambda *a: built.append(recolour(*a)))
    graph = PathSimilarity(*network())
    graph.compare([0], [1], 4, method="f-count", samples=100)
    for_one = len(built)
    graph.compare_many(GROUPS, 4, method="f-count", samples=100)
    assert len(built) == 2 * for_one > 0


def test_the_seed_decides_the_estimate():
    compare = PathSimilarity(*network()).compare
    first, again, other = (compare([0], [9], 4, method="f-count", seed=s) for s in (1, 1, 2))
    assert first == again != other


def test_labels_by_domain_and_by_degree():
    edges = [("ann@a.org", "bo@B.org"), ("ann@a.org", "cy"), ("ann@a.org", "di@b.org")]
    by_domain = PathSimilarity(edges, "domain").compare(["ann@a.org"], ["cy"], 2)
    assert set(by_domain.separating) == {
        (("b.org", "a.org"), 2, 0),
        ((None, "a.org"), 1, 0),
        (("a.org", None), 0, 1),
    }
    assert by_domain.warnings == ("1 vertex has no label; unlabelled vertices share one label.",)
    by_degree = PathSimilarity(edges, "degree").compare(["ann@a.org"], ["cy"], 2)
    assert by_degree.separating == ((("1", "2..3"), 3, 0), (("2..3", "1"), 0, 1))


def test_absent_none_and_nan_are_one_missing_label():
    graph = PathSimilarity(nx.star_graph(4), {0: "hub", 1: None, 2: math.nan, 3: float("nan")})
    result = graph.compare([1, 2], [3, 4], 2)
    assert result.bray_curtis == 1
    assert result.warnings[0].startswith("4 vertices have no label")


def test_an_ego_network_is_the_vertex_and_its_neighbours():
    assert sorted(PathSimilarity(nx.path_graph(5), "degree").ego(2)) == [1, 2, 3]


@pytest.mark.parametrize("method", METHODS)
def test_groups_with_no_path(method):
    graph = PathSimilarity([(0, 1), (1, 2), (3, 4)], dict.fromkeys(range(6), "x"))
    one = graph.compare([0], [3, 5], 3, method=method)
    assert (one.bray_curtis, one.frequency_jaccard) == (0, 0)
    assert one.warnings == ("No path of 3 vertices ends in group B.",)
    for q in (4, 32):
        both = graph.compare([0], [3], q, method=method)
        assert math.isnan(both.bray_curtis)
        assert len(both.warnings) == 2


def test_no_path_against_more_than_can_be_counted():
    graph = PathSimilarity([*nx.complete_graph(90).edges, (90, 91)], "degree")
    result = graph.compare([0], [90], 7)
    assert (result.bray_curtis, result.paths_b, result.method) == (0, 0, "f-count")


@pytest.mark.parametrize("method", ["f-count", "f-samp", "base"])
def test_fewer_paths_than_samples(method):
    result = PathSimilarity(nx.cycle_graph(6), "degree").compare([0], [2, 3], 2, method=method)
    assert result.bray_curtis == pytest.approx(2 / 3, abs=2 * result.bray_curtis_error)
    assert "fewer paths than" in result.warnings[0]


def test_paths_that_are_hardly_ever_colourful_are_counted_instead():
    result = PathSimilarity(nx.cycle_graph(30), "degree").compare([0], [2, 3], 12, method="f-samp")
    assert (result.bray_curtis, result.method) == (2 / 3, "exact")
    assert "all paths were counted" in result.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"a": []}, "Group A is empty"),
        ({"b": [1, "1", *range(200, 206)]}, "Group B .* not in the graph: '1', 200.* and 2 more"),
        ({"q": 0}, "q must be a whole number from 1 to 32, not 0"),
        ({"q": 2.5}, "q must be a whole number"),
        ({"samples": 1}, "samples must be a whole number from 10"),
        ({"method": "fast"}, "method must be one of auto, exact, f-count, f-samp, base"),
        ({"q": 30}, r"table for q 30 on 120 vertices needs 1,322\.8 GB.*use q 21 or less"),
        ({"method": "base", "samples": 10**9}, "take fewer samples"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        PathSimilarity(*network()).compare(**{"a": [0], "b": [1], "q": 3} | arguments)


def test_other_mistakes():
    graph = PathSimilarity([("a", "b")], "degree")
    with pytest.raises(TypeError, match="list of vertices, not the text 'ab'"):
        graph.compare("ab", ["b"], 2)
    with pytest.raises(ValueError, match="group 'z', and there is no such group"):
        graph.compare_many({"y": ["a"]}, 2, pairs=[("y", "z")])
    with pytest.raises(ValueError, match="'domain' or 'degree', not 'colour'"):
        PathSimilarity([("a", "b")], "colour")
    with pytest.raises(ValueError, match="edges must hold 0 to 1"):
        PathSimilarity(np.array([[0, 2]]), "degree", names=["a", "b"])
    with pytest.raises(ValueError, match="not in the graph: 'a'"):
        PathSimilarity([], "degree").ego("a")

import math

import networkx as nx
import numpy as np
import pytest

from sketches.similarity import PathSimilarity, colouring, counting
from tests.sketches.similarity.truth import indices, network

ESTIMATORS = ["f-count", "f-samp", "base"]
A, B = [3, 9, 20, 41, 77], [9, 14, 50, 63, 100]


@pytest.fixture
def few_colourings(monkeypatch):
    """As on a large graph: the hardest case for a standard error, and the quickest."""
    monkeypatch.setattr(colouring, "_ADDITIONS_WANTED", 0)


def misses(labels, seeds, **options):
    """Each estimate less the truth, and its standard error; both (seeds, 2 indices)."""
    graph, labels = network(labels=labels)
    truth, compare = indices(graph, labels, A, B, 4), PathSimilarity(graph, labels).compare
    results = [compare(A, B, 4, seed=seed, **options) for seed in range(seeds)]
    values = np.array([(r.bray_curtis, r.frequency_jaccard) for r in results])
    errors = np.array([(r.bray_curtis_error, r.frequency_jaccard_error) for r in results])
    return values - truth, errors


@pytest.mark.usefixtures("few_colourings")
@pytest.mark.parametrize("counts", ["searched", "probed"])
def test_f_count_is_within_two_standard_errors_19_times_in_20(counts, monkeypatch):
    if counts == "probed":
        monkeypatch.setattr(counting, "_STEPS_IN_ALL", 0)
        monkeypatch.setattr(counting, "_FEWEST_STEPS", 0)
    monkeypatch.setattr(counting, "_PIECES", 1)
    miss, error = misses(3, 150, method="f-count", samples=240)
    assert 0.9 <= np.mean(abs(miss) <= 2 * error) <= 0.99
    assert 0.55 <= np.mean(abs(miss) <= error) <= 0.82
    assert abs(miss.mean(axis=0)).max() < 0.005


@pytest.mark.usefixtures("few_colourings")
@pytest.mark.parametrize("method", ["f-samp", "base"])
def test_an_ample_sample_has_an_error_that_is_neither_too_small_nor_twice_too_large(method):
    miss, error = misses(2, 100, method=method, samples=2_000)
    assert np.mean(abs(miss) <= 2 * error) >= 0.9
    assert error.mean() < 2 * miss.std()


@pytest.mark.usefixtures("few_colourings")
@pytest.mark.parametrize("method", ["f-samp", "base"])
def test_too_small_a_sample_is_warned_of_and_still_within_its_error(method):
    miss, error = misses(12, 30, method=method, samples=200)
    assert np.mean(abs(miss) <= 2 * error) >= 0.9
    result = PathSimilarity(*network(labels=12)).compare(A, B, 4, method=method, samples=200)
    assert "200 samples a group are too few for" in result.warnings[0]


def test_f_samp_does_not_mistake_equal_groups_for_different_ones_unannounced():
    graph, labels = network(labels=12)
    twins = nx.disjoint_union(graph, graph)
    compare = PathSimilarity(twins, {v: labels[v % len(graph)] for v in twins}).compare
    result = compare(A, [v + len(graph) for v in A], 4, method="f-samp", samples=1000)
    assert 1 - result.bray_curtis <= 2 * result.bray_curtis_error


@pytest.mark.usefixtures("few_colourings")
@pytest.mark.parametrize("method", ESTIMATORS)
def test_a_group_is_like_itself_and_unlike_one_of_other_labels(method):
    compare = PathSimilarity(*network(labels=12)).compare
    same = compare(A, A, 4, method=method, samples=500)
    assert (same.bray_curtis, same.frequency_jaccard) == pytest.approx((1, 1))
    assert compare([0, 12], [1, 13], 4, method=method, samples=500).bray_curtis == 0


@pytest.mark.usefixtures("few_colourings")
@pytest.mark.parametrize("method", ESTIMATORS)
def test_estimates_name_the_string_that_separates_most(method):
    compare = PathSimilarity(*network()).compare
    found, true = (compare([0], [119], 2, method=m).separating[0] for m in (method, "exact"))
    assert found.labels == true.labels
    assert found.paths_a == pytest.approx(true.paths_a, rel=0.25)


@pytest.mark.usefixtures("few_colourings")
def test_counts_beyond_64_bits_do_not_overflow():
    ends = np.column_stack(np.triu_indices(400, 1))
    graph = PathSimilarity(ends, dict.fromkeys(range(400), "x"), names=range(400))
    result = graph.compare(range(100), range(100, 400), 9, samples=240)
    assert result.method == "f-count"
    assert result.paths_a == pytest.approx(100 * math.perm(399, 8), rel=0.1)
    assert result.paths_a > 2**64
    assert result.bray_curtis == pytest.approx(0.5, abs=0.005)

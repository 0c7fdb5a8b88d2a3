import numpy as np
import pytest

from sketches.similarity import counting
from sketches.similarity.cores import all_cores
from sketches.similarity.graph import LabelledGraph
from tests.sketches.similarity.truth import frequencies, network

NETWORK, LABELS = network(40)
GROUP = [0, 4, 11, 30]


def count(q):
    graph = LabelledGraph(NETWORK, LABELS)
    strings = np.array(list(np.ndindex((3,) * q)), np.int32)
    truth = frequencies(NETWORK, LABELS, GROUP, q)
    with all_cores() as spread:
        (counts,), (variances,) = counting.StringCounter(graph.adjacency, spread).count(
            [graph.members(GROUP, "group")], strings, np.full(len(strings), 50), [0], lambda _: None
        )
    return counts, variances, np.array([truth[graph.spell(string)] for string in strings])


@pytest.mark.parametrize("q", [1, 2, 3, 5])
def test_a_search_counts_each_string_exactly(q):
    counts, variances, truth = count(q)
    assert counts.tolist() == truth.tolist()
    assert not variances.any()


def test_probes_are_unbiased_and_know_their_variance(monkeypatch):
    monkeypatch.setattr(counting, "_STEPS_IN_ALL", 0)
    monkeypatch.setattr(counting, "_FEWEST_STEPS", 0)
    counts, variances, truth = count(5)
    assert counts.sum() == pytest.approx(truth.sum(), rel=0.005)
    noisy = variances > 1e-9
    assert noisy.mean() > 0.5
    assert np.mean((counts - truth)[noisy] ** 2 / variances[noisy]) == pytest.approx(1, abs=0.3)

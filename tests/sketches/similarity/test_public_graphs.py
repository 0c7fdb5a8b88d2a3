"""Against values found by plain enumeration on NetInf and Eu-core."""

import functools
import json
from pathlib import Path

import networkx as nx
import pytest

from sketches.similarity import PathSimilarity

CASES = json.loads(Path(__file__).with_name("expected.json").read_text())
LABELS = {
    "netinf-edges.txt": "netinf-labels.txt",
    "email-Eu-core.txt.gz": "email-Eu-core-department-labels.txt",
}


@functools.cache
def load(path):
    labels = path.with_name(LABELS[path.name]).read_text().splitlines()
    return PathSimilarity(nx.read_edgelist(path), dict(map(str.split, labels)))


@pytest.mark.parametrize(
    ("method", "tolerance"), [("auto", 5e-7), ("exact", 5e-7), ("f-count", 0.02), ("f-samp", 0.02)]
)
@pytest.mark.parametrize("case", CASES)
def test_known_values_at_defaults(data, case, method, tolerance):
    a, b = case["a"].split(), case["b"].split()
    result = load(data / case["graph"]).compare(a, b, case["q"], method=method)
    assert result.method == ("exact" if method == "auto" else method)
    for key in ("bray_curtis", "frequency_jaccard"):
        assert getattr(result, key) == pytest.approx(case[key], abs=tolerance)
    for key in ("paths_a", "paths_b"):
        assert getattr(result, key) == pytest.approx(case[key], rel=5 * tolerance)

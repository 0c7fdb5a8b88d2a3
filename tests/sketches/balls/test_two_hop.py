"""`TwoHopBalls` against NetworkX."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketches import KMV, ExactSet, HyperLogLog, MinHash, TwoHopBalls
from tests.sketches.graphs import ball, graph_of, jaccard, streams


def balls_of(edges, sketch=None, **options):
    balls = TwoHopBalls(sketch or ExactSet(), **options)
    balls.add_edges([u for u, _ in edges], [v for _, v in edges])
    balls.flush()
    return balls


@given(streams, st.booleans())
def test_exact_sets_give_exact_answers(batches, directed):
    edges = [edge for batch in batches for edge in batch]
    graph, balls = graph_of(edges, directed), balls_of(edges, directed=directed)
    assert len(balls) == len(graph)
    for u, v in zip(graph, reversed(list(graph)), strict=True):
        ours, theirs = ball(graph, u), ball(graph, v)
        assert balls.size(u, hops=1) == len(graph[u]) + 1
        assert balls.sizes([u]) == [(len(ours),) * 3]
        assert balls.union(u, v) == (len(ours | theirs),) * 3
        assert balls.intersection(u, v) == (len(ours & theirs),) * 3
        assert balls.jaccard(u, v) == jaccard(ours, theirs)
        assert balls.harmonic(u) == (len(graph[u]) + len(ours) - 1) / 2


@given(streams, st.booleans(), st.integers(1, 6))
def test_similar_lists_the_most_alike_of_those_not_linked(batches, directed, count):
    edges = [edge for batch in batches for edge in batch]
    graph, balls = graph_of(edges, directed), balls_of(edges, directed=directed)
    for u in list(graph)[:4]:
        others = set(graph) - set(graph[u]) - {u}
        order = sorted((-jaccard(ball(graph, u), ball(graph, v)), str(v)) for v in others)
        assert balls.similar(u, count) == [(v, -score) for score, v in order if score][:count]


@given(streams, st.sampled_from([ExactSet(), HyperLogLog(0.2), KMV(0.3), MinHash(0.2)]))
def test_the_ranking_kept_up_is_the_ranking_made_afresh(batches, sketch):
    balls, seen = TwoHopBalls(sketch, phi=1, k=1), set()
    for step, batch in enumerate(batches):
        balls.add_edges(*np.array(batch, np.int64).reshape(-1, 2).T)
        seen.update(str(end) for edge in batch if edge[0] != edge[1] for end in edge)
        order = sorted((-balls.harmonic(vertex), vertex) for vertex in seen)
        count = 2 + step % 3
        assert balls.top(count) == [(vertex, -score) for score, vertex in order[:count]]


def test_a_number_and_its_text_are_one_id():
    balls = TwoHopBalls(ExactSet())
    balls.add_edges(np.array([7, -1, 5]), np.array([8, 7, 5], np.int8))
    balls.add_edges(["8", 2**64 - 1], [7, "-1"])
    balls.add_edges(np.array([2**64 - 1], np.uint64), np.array([8], np.uint64))
    assert len(balls) == 4
    assert [balls.size(vertex, hops=1) for vertex in ("7", 8, -1, 2**64 - 1)] == [3] * 4
    assert 7 in balls
    assert 5 not in balls


@pytest.mark.parametrize("sketch", [HyperLogLog(), KMV(), MinHash()], ids=type)
def test_the_bounds_hold_the_truth_nineteen_times_in_twenty(sketch):
    senders = np.repeat([-1, -2], 3000)
    recipients = np.append(np.arange(3000), np.arange(2000, 5000))
    held = []
    for seed in range(100):
        balls = TwoHopBalls(sketch, seed=seed)
        balls.add_edges(senders, recipients)
        answers = balls.sizes([0])[0], balls.union(0, 4999), balls.intersection(0, 4999)
        truths = 3001, 5002, 1000
        held.append([a.low <= truth <= a.high for a, truth in zip(answers, truths, strict=True)])
        assert all(answer.high < 3 * answer.value for answer in answers)
    assert np.mean(held, axis=0).min() >= 0.9


def test_exported_minhashes_estimate_jaccard_in_datasketch():
    graph = nx.powerlaw_cluster_graph(400, 2, 0.3, seed=1)
    balls = balls_of(graph.edges, MinHash())
    errors = [
        balls.minhash(u).jaccard(balls.minhash(v)) - jaccard(ball(graph, u), ball(graph, v))
        for u, v in list(graph.edges)[::5]
    ]
    assert np.abs(errors).mean() < 0.04


def test_lsh_finds_the_similar_pairs():
    graph = nx.powerlaw_cluster_graph(150, 2, 0.5, seed=1)
    balls = balls_of(graph.edges, MinHash())
    exact = {str(vertex): ball(graph, vertex) for vertex in graph}
    alike = {(u, v): jaccard(exact[u], exact[v]) for u in exact for v in exact if u < v}
    pairs = balls.similar_pairs(0.7)
    found, clear = {pair[:2] for pair in pairs}, {pair for pair in alike if alike[pair] >= 0.75}
    assert len(found & clear) >= 0.95 * len(clear) > 20
    assert min(alike[pair] for pair in found) > 0.6
    assert balls.similar_pairs(0.7, among=pairs[0][:2]) == pairs[:1]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda b: b.size("cy"), KeyError, "unknown vertex 'cy'"),
        (lambda b: b.union("ana", 7), KeyError, "unknown vertex '7'"),
        (lambda b: b.size("ana", hops=3), ValueError, "1 or 2"),
        (lambda b: b.add_edges(["x"], []), ValueError, "1 senders but 0 recipients"),
        (lambda b: b.add_edges("cy", "di"), TypeError, "single id 'cy'"),
        (lambda b: b.add_edges(["x", "y"], ["z", None]), TypeError, "got None"),
        (lambda b: b.add_edges(np.ones(1), np.zeros(1)), TypeError, r"got 1\.0"),
        (lambda b: b.top(0), ValueError, "at least 1"),
        (lambda b: b.exact_top(1, "degree"), ValueError, "harmonic or closeness"),
        (lambda b: b.minhash("ana"), TypeError, "needs MinHash"),
        (lambda b: b.similar_pairs(0), ValueError, "above 0"),
        (lambda b: TwoHopBalls(phi=-1), ValueError, "phi"),
        (lambda b: TwoHopBalls(k=0.5), ValueError, "whole number"),
        (lambda b: TwoHopBalls(seed=-1), ValueError, "seed"),
        (lambda b: TwoHopBalls("hll"), TypeError, "such as MinHash"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, error, message):
    balls = balls_of([("ana", "bo")])
    with pytest.raises(error, match=message):
        call(balls)
    assert balls.top() == [("ana", 1), ("bo", 1)]


def test_an_empty_graph_has_empty_answers():
    balls = balls_of([], MinHash())
    assert balls.top() == balls.exact_top() == balls.similar_pairs(0.5) == balls.sizes([]) == []


def test_importing_the_package_alone_loads_no_compiler():
    program = "import sys, sketches; assert 'numba' not in sys.modules; sketches.KMV"
    subprocess.run([sys.executable, "-c", program], check=True)

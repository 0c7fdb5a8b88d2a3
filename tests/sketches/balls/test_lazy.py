"""The members of lazy balls against NetworkX, for a graph held whole or in parts."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketches.balls.families.named import sketch_named
from sketches.balls.lazy import DEGREE, LazyBalls
from sketches.graph.hashing import keys_of_ids, reseed
from sketches.graph.vertices import Vertices, part_of
from tests.sketches.graphs import ball, graph_of, streams

SEED = 3


class Parts:
    """Routes each new edge to the owners of its ends, and carries pushes between them as bytes."""

    def __init__(self, count, phi, k, directed, sketch="exact"):
        self.sketch = sketch_named(sketch, 0.3)
        self.graph = graph_of([], directed)
        self.parts = [
            LazyBalls(Vertices(part, count), self.sketch, phi, k, directed, SEED)
            for part in range(count)
        ]

    def add(self, edges):
        new = []
        for u, v in edges:
            if u != v and not self.graph.has_edge(u, v):
                self.graph.add_edge(u, v)
                new += [u, v]
        ends = keys_of_ids(new).reshape(-1, 2)
        for number, part in enumerate(self.parts):
            ours = ends[(part_of(ends, len(self.parts)) == number).any(axis=1)]
            part.link(*(part.vertices.add(ours[:, end].copy()) for end in (0, 1)))
            self._deliver(part)

    def flush(self):
        for part in self.parts:
            for _ in part.flush():
                self._deliver(part)

    def dumped(self, vertex):
        key = keys_of_ids([vertex])
        part = self.parts[part_of(key, len(self.parts))[0]]
        return part.two.dump(part.vertices.find(key)).to_bytes()[0]

    def held(self, vertex):
        return set(np.frombuffer(self.dumped(vertex), np.uint64).tolist())

    def true(self, vertex):
        return set(reseed(keys_of_ids(list(ball(self.graph, vertex))), SEED).tolist())

    def _deliver(self, part):
        while part.abroad:
            sources, targets = part.abroad.pop()
            table, positions = self.sketch.table(), np.arange(len(sources), dtype=np.int32)
            table.reserve(len(sources))
            table.load(positions, part.one.dump(sources))
            keys = part.vertices.keys(targets)
            for number, owner in enumerate(self.parts):
                theirs = part_of(keys, len(self.parts)) == number
                owner.receive(owner.vertices.add(keys[theirs]), table, positions[theirs])


counts, phis, ks = st.integers(1, 3), st.sampled_from([0.25, 1, 5, math.inf]), st.integers(0, 2)


@given(streams, counts, phis, ks, st.booleans())
def test_a_ball_holds_no_wrong_vertex_and_a_flush_completes_it(batches, count, phi, k, directed):
    parts = Parts(count, phi, k, directed)
    for step, batch in enumerate(batches, 1):
        parts.add(batch)
        assert all(parts.held(vertex) <= parts.true(vertex) for vertex in parts.graph)
        if step in (3, len(batches)):
            parts.flush()
            assert all(parts.held(vertex) == parts.true(vertex) for vertex in parts.graph)


@given(streams, counts, ks, st.booleans())
def test_at_phi_zero_a_ball_is_always_complete(batches, count, k, directed):
    parts = Parts(count, 0, k, directed)
    for batch in batches:
        parts.add(batch)
        assert all(parts.held(vertex) == parts.true(vertex) for vertex in parts.graph)


@given(streams, counts, st.sampled_from(["hll", "kmv", "minhash"]), st.booleans())
def test_sketches_at_rest_depend_on_the_graph_alone(batches, count, sketch, directed):
    split, whole = Parts(count, 1, 1, directed, sketch), Parts(1, math.inf, 0, directed, sketch)
    for batch in batches:
        split.add(batch)
    whole.add([edge for batch in reversed(batches) for edge in batch])
    split.flush()
    whole.flush()
    assert all(split.dumped(vertex) == whole.dumped(vertex) for vertex in whole.graph)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("name", ["hll", "minhash"])
def test_sketches_are_those_of_the_true_balls_as_vertices_outgrow_having_none(
    name, directed, monkeypatch
):
    monkeypatch.setattr("sketches.balls.one_hop._ROWS_AT_ONCE", 16)
    edges = (60 * np.random.default_rng(0).random((700, 2)) ** 2).astype(int).tolist()
    parts = Parts(2, 0.25, 2, directed, name)
    for start in range(0, len(edges), 50):
        parts.add(edges[start : start + 50])
    parts.flush()
    degrees = np.concatenate([part.counts[: len(part.vertices), DEGREE] for part in parts.parts])
    assert degrees.min() < parts.sketch.table().few < degrees.max()
    for vertex in parts.graph:
        table, members = parts.sketch.table(), np.array(list(parts.true(vertex)), np.uint64)
        table.reserve(1)
        table.add(np.zeros(len(members), np.int32), members)
        assert [parts.dumped(vertex)] == table.dump(np.zeros(1, np.int32)).to_bytes()


def test_a_hub_tells_all_only_when_its_degree_has_grown_by_phi():
    parts = Parts(1, phi=0.5, k=0, directed=False)
    parts.add([(0, leaf) for leaf in range(1, 9)])
    sizes = []
    for leaf in range(9, 14):
        parts.add([(0, leaf)])
        assert parts.held(leaf) == parts.true(leaf)
        sizes.append(len(parts.held(1)))
    assert sizes == [9, 9, 9, 13, 13]


def test_a_hub_tells_k_random_neighbours_of_each_edge():
    parts = Parts(1, phi=10, k=3, directed=False)
    parts.add([(0, leaf) for leaf in range(1, 201)])
    parts.add([(0, 201)])
    assert sum(parts.held(leaf) == parts.true(leaf) for leaf in range(1, 201)) == 3


@pytest.mark.parametrize("phi", [0.25, 1])
def test_in_random_order_balls_cover_what_the_paper_proves(phi):
    edges = np.random.default_rng(0).permutation(nx.barabasi_albert_graph(300, 6, seed=0).edges)
    parts = Parts(1, phi, 0, directed=False)
    for batch in np.array_split(edges, 300):
        parts.add(batch.tolist())
    coverage = np.mean([len(parts.held(v)) / len(parts.true(v)) for v in parts.graph])
    assert 1 / (1 + phi) <= coverage < 1

import doctest
from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sketches.index.neighbours
from sketches import NeighbourIndex
from sketches.index.stores import MemoryStore
from tests.sketches.graphs import graph_of

OPTIONS = [{}, {"false_positive_rate": 0.3}, {"bits": 32}, {"bits": 64}, {"bits": "auto"}]

edges = st.lists(st.tuples(st.integers(0, 5), st.integers(0, 24)), max_size=30)
steps = st.tuples(st.sampled_from(["add", "add", "add", "delete", "rebuild", "restart"]), edges)


class Watched(MemoryStore):
    """Notes the pairs that it is asked about, and fails in the method named by `failing`."""

    def __init__(self):
        super().__init__()
        self.asked, self.failing = [], None

    def contains(self, edges):
        self.asked += edges
        return super().contains(edges)

    def add(self, edges):
        super().add(edges)
        if self.failing == "add":
            raise ConnectionError

    def edges(self, senders=None):
        for edge in super().edges(senders):
            yield edge
            if self.failing == "edges":
                raise ConnectionError


def ends(pairs):
    return [u for u, _ in pairs], [v for _, v in pairs]


@given(
    st.sampled_from(OPTIONS),
    st.lists(steps, min_size=3, max_size=12),
    st.lists(st.integers(0, 30), max_size=20),
)
def test_clustering_is_exact_and_the_bound_is_never_below_it(options, story, some):
    store, graph = MemoryStore(), nx.empty_graph(31, nx.DiGraph)
    index = NeighbourIndex(store, **options)
    for step, pairs in story:
        if step == "add":
            index.add_edges(*ends(pairs))
            graph.update(graph_of(pairs, directed=True))
        elif step == "delete":
            index.delete_edges(*ends(pairs))
            graph.remove_edges_from(pairs)
        elif step == "rebuild":
            index.rebuild()
        else:
            index = NeighbourIndex(store, **options)
        for subset in (some, range(31)):
            found, inside = index.clustering(subset), graph.subgraph(subset)
            assert found.links == inside.number_of_edges()
            assert found.clustering == pytest.approx(nx.density(inside))
            assert found.clustering <= found.upper_bound == index.upper_bound(subset) <= 1


def test_a_filter_that_grows_in_steps_keeps_its_edges_and_its_rate():
    store = Watched()
    index = NeighbourIndex(store, false_positive_rate=0.01)
    for start in range(0, 2600, 50):
        index.add_edges(["hub"] * 50, range(start, start + 50))
    assert index.clustering(["hub", *range(2600)]).links == 2600

    store.asked.clear()
    strangers = ["hub", *range(10_000, 20_000)]
    assert index.upper_bound(strangers) > 0
    assert not store.asked
    found = index.clustering(strangers)
    assert found.links == 0
    assert found.candidates == len(store.asked) < 0.01 * 10_000 + 30


def test_a_deleted_edge_leaves_the_exact_value_at_once_and_the_bound_at_a_rebuild():
    index = NeighbourIndex()
    index.add_edges(["a", "b"], ["b", "a"])
    index.delete_edges(["a", "nobody"], ["b", "a"])
    assert index.clustering({"a", "b"}) == (1, 0.5, 1.0, 2)
    index.rebuild()
    assert index.clustering({"a", "b"}) == (1, 0.5, 0.5, 1)


@pytest.mark.parametrize("method", ["add", "edges"])
def test_a_store_that_fails_causes_no_false_negative(method):
    store = Watched()
    index = NeighbourIndex(store)
    index.add_edges([0, 0], [1, 2])
    store.failing = method
    with pytest.raises(ConnectionError):
        index.add_edges([0] * 20, range(3, 23))
    store.failing = "edges"
    with pytest.raises(ConnectionError):
        index.rebuild()
    store.failing = None
    assert index.clustering(range(23)).links == len(list(store.edges())) >= 2
    index.add_edges([0] * 20, range(3, 23))
    assert index.clustering(range(23)).links == 22


def test_ids_are_text_in_any_container():
    ids = ["7", "", "a\0b", "\0", "zoë", "x" * 100]
    index = NeighbourIndex()
    index.add_edges(*ends(list(permutations(ids, 2))))
    for subset in (ids, tuple(ids), set(ids), dict.fromkeys(ids), np.array(ids, object), [7, *ids]):
        assert index.clustering(subset) == (30, 1.0, 1.0, 30)
    assert index.clustering(["7", "", "zoë"]).links == 6
    index.add_edges(np.array([7]), np.array([8]))
    assert index.clustering(np.array([7, 8])).links == index.clustering(["7", 8]).links == 1


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: NeighbourIndex(false_positive_rate=0), ValueError, "from 0.00001 to 0.5"),
        (lambda: NeighbourIndex(bits=48), ValueError, "32 or 64 bits"),
        (lambda: NeighbourIndex(bits=32, false_positive_rate=0.1), ValueError, "or bits"),
        (lambda: NeighbourIndex().add_edges([1], []), ValueError, "1 senders but 0"),
        (lambda: NeighbourIndex().clustering("ana"), TypeError, "single id"),
        (lambda: NeighbourIndex().upper_bound(["a", None]), TypeError, "got None"),
    ],
)
def test_bad_arguments_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_the_docstring_example():
    assert doctest.testmod(sketches.index.neighbours) == (0, 3)

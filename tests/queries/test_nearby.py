"""`next` and `similar`, against NetworkX, and what they read."""

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rig.streams import messages
from stream_app import Hopwatch
from stream_app.queries import nearby
from tests.queries.test_answers import EDGES, SOME, events_of, stored
from tests.sketches.graphs import graph_of


def by_networkx(edges, vertex, directed):
    """Every suggestion in order, as `next` words it."""
    graph, written = graph_of(edges, False), graph_of(edges, directed)[vertex]
    pairs = [(vertex, other) for other in set(graph) - {vertex, *written}]
    scored = [(-round(score, 12), v) for _, v, score in nx.resource_allocation_index(graph, pairs)]
    return [
        (other, pytest.approx(-score), set(nx.common_neighbors(graph, vertex, other)))
        for score, _, other in sorted((s, -len(graph[v]), v) for s, v in scored if s)
    ]


def plain(suggestions):
    assert all(len(one["mutual"]) == one["mutual_count"] for one in suggestions)
    return [(one["vertex"], one["score"], set(one["mutual"])) for one in suggestions]


@pytest.mark.parametrize("directed", [False, True])
def test_next_is_the_resource_allocation_index(tmp_path, directed):
    with stored(tmp_path, events_of(EDGES), directed=directed) as graph:
        for vertex in SOME:
            expected = by_networkx(EDGES, vertex, directed)[:15]
            assert expected
            assert plain(nearby.next_contacts(graph, vertex, 15)) == expected


@given(
    st.lists(
        st.lists(st.sampled_from("abcdefghi"), min_size=2, max_size=2, unique=True), min_size=1
    ),
    st.booleans(),
)
def test_so_it_is_on_any_graph_in_memory(edges, directed):
    watch, vertex = Hopwatch(directed=directed), edges[0][1]
    watch.feed(edges)
    assert plain(watch.next(vertex)) == by_networkx(edges, vertex, directed)


def test_mutual_contacts_are_counted_in_full_and_the_most_telling_are_named(tmp_path):
    both = " ".join(f"m{number}" for number in range(30))
    busy = [(f"m{number}", "x y", 0) for number in range(20, 30)]
    with stored(tmp_path, messages(("a", both, 0), ("b", both, 0), *busy)) as graph:
        [best] = nearby.next_contacts(graph, "a", 1)
    assert (best["vertex"], best["mutual_count"]) == ("b", 30)
    assert set(best["mutual"]) == {f"m{number}" for number in range(20)}


def test_beside_a_hub_both_read_within_their_budgets_and_scan_nothing(tmp_path, monkeypatch):
    for name, most in (("MOST_PATHS", 200), ("MOST_CONTACTS", 50), ("MOST_COMPARED", 100)):
        monkeypatch.setattr(nearby, name, most)
    leaves = [(f"leaf{number}", "hub") for number in range(5000)]
    team = [("ana", "hub"), ("ana", "bo"), ("bo", "cy"), ("cy", "hub")]
    with stored(tmp_path, events_of(leaves + team), sketch="minhash") as graph:
        fields, fetch = [], graph.store.fetch

        def counted(table, asked):
            fields.extend(asked.get(0, ()))
            return fetch(table, asked)

        monkeypatch.setattr(graph.store, "fetch", counted)
        monkeypatch.setattr(graph.store, "scan", lambda *_: pytest.fail("it scanned a table"))
        best, second = nearby.next_contacts(graph, "ana", 2)
        assert (best["vertex"], best["mutual"]) == ("cy", ["bo", "hub"])
        assert second["score"] == pytest.approx(1 / 5002, rel=0.3)
        assert [one["jaccard"] for one in nearby.similar(graph, "leaf7", 5)] == [1] * 5
    assert len(fields) < 2500

"""Queries on a state folder, against NetworkX and against the library."""

from contextlib import contextmanager

import networkx as nx
import pytest

from rig.streams import messages
from sketches import TwoHopBalls
from sketches.balls.families.named import sketch_named
from stream_app.errors import InputError
from stream_app.graph.stored import open_graph
from stream_app.local.replay import replaying
from stream_app.queries import answers, nearby, rankings
from stream_app.settings import Settings
from tests.sketches.graphs import ball, graph_of, jaccard

EDGES = [(f"p{u}", f"p{v}") for u, v in nx.scale_free_graph(400, seed=1).edges()]
SOME = ["p0", "p3", "p17", "p250", "p399"]


def events_of(edges, second=0):
    return messages(*((u, v, second) for u, v in edges))


@contextmanager
def stored(folder, *batches, **settings):
    """Each batch is a run of its own that continues the folder."""
    for events in batches:
        with replaying(Settings(**settings), folder) as run:
            run.feed([events])
            run.finish()
    with open_graph(Settings(), folder) as graph:
        yield graph


def exactly(name, count):
    return {name: count, "low": count, "high": count}.items()


@pytest.mark.parametrize("directed", [False, True])
def test_exact_sets_give_the_answers_of_networkx(tmp_path, directed):
    truth = graph_of(EDGES, directed)
    balls = {vertex: ball(truth, vertex) for vertex in truth}
    halves = events_of(EDGES[::2]), events_of(EDGES[1::2], 1)
    with stored(tmp_path, *halves, sketch="exact", directed=directed) as graph:
        everyone = set().union(*map(balls.get, SOME))
        assert answers.union(graph, SOME).items() >= exactly("union", len(everyone))
        for u, v in zip(SOME, reversed(SOME), strict=True):
            [size] = answers.size(graph, [u])
            assert size["one_hop"] == len(truth[u]) + 1
            assert size.items() >= exactly("two_hop", len(balls[u]))
            both = len(balls[u] & balls[v])
            assert answers.intersection(graph, u, v).items() >= exactly("intersection", both)
            assert answers.jaccard(graph, u, v)["jaccard"] == jaccard(balls[u], balls[v])
            strangers = set(truth) - set(truth[u]) - {u}
            order = sorted((-jaccard(balls[u], balls[w]), w) for w in strangers)
            alike = [{"vertex": w, "jaccard": -score} for score, w in order if score]
            assert nearby.similar(graph, u, 7) == alike[:7]

        outwards = truth.reverse() if directed else truth
        for measure in ("harmonic", "closeness"):
            scores = getattr(nx, f"{measure}_centrality")(outwards)
            top = rankings.exact(graph, 20, measure)["top"]
            found = [entry["score"] for entry in top]
            assert found == pytest.approx(sorted(scores.values(), reverse=True)[:20])
            assert found == pytest.approx([scores[entry["vertex"]] for entry in top])


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("sketch", ["hll", "kmv", "minhash"])
def test_estimates_are_those_of_the_library(tmp_path, sketch, directed):
    balls = TwoHopBalls(sketch_named(sketch, 0.15), directed=directed, seed=5)
    balls.add_edges(*zip(*EDGES, strict=True))
    balls.flush()
    settings = {"sketch": sketch, "error": 0.15, "directed": directed, "seed": 5}
    with stored(tmp_path, events_of(EDGES), **settings) as graph:
        for answer, name, estimate in [
            (answers.size(graph, ["p0"])[0], "two_hop", balls.sizes(["p0"])[0]),
            (answers.union(graph, SOME), "union", balls.union(*SOME)),
            (
                answers.intersection(graph, "p0", "p3"),
                "intersection",
                balls.intersection("p0", "p3"),
            ),
        ]:
            assert [answer[name], answer["low"], answer["high"]] == list(map(round, estimate))
            assert answer["low"] < answer["high"]
        assert answers.jaccard(graph, "p0", "p3")["jaccard"] == balls.jaccard("p0", "p3")
        for vertex in SOME:
            alike = [tuple(entry.values()) for entry in nearby.similar(graph, vertex, 5)]
            assert alike == balls.similar(vertex, 5)
        for count in (10, 300):
            top = [tuple(entry.values()) for entry in rankings.live(graph, count)["top"]]
            assert top == balls.top(count)


def test_a_deleted_edge_is_no_link_and_no_path(tmp_path):
    deletion = events_of([("a", "b")], 1)
    deletion.delete[:] = True
    with stored(tmp_path, messages(("a", "b c", 0), ("c", "b", 0)), deletion) as graph:
        assert [entry["vertex"] for entry in nearby.similar(graph, "b", 5)] == ["a"]
        top = rankings.exact(graph, 5, "harmonic")["top"]
        assert [tuple(entry.values()) for entry in top] == [("c", 2), ("a", 1.5), ("b", 1.5)]


def test_ids_are_normalised_and_an_unknown_one_is_named(tmp_path):
    with stored(tmp_path, messages(("ana@x.org", "bo", 0), ("cy", "bo", 0))) as graph:
        assert nearby.similar(graph, " Ana@X.org", 5)[0]["vertex"] == "cy"
        assert answers.union(graph, ["ANA@x.org", "ana@x.org"])["vertices"] == 1
        for ask in (
            lambda: nearby.similar(graph, "di", 5),
            lambda: answers.union(graph, ["bo", "di"]),
            lambda: answers.intersection(graph, "di", "bo"),
        ):
            with pytest.raises(InputError, match="unknown vertex 'di'"):
                ask()


def test_a_graph_with_no_edges_has_an_empty_exact_ranking(tmp_path):
    with stored(tmp_path, messages(("a", "a", 0))) as graph:
        assert rankings.exact(graph, 5, "closeness")["top"] == []

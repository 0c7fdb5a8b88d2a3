"""`query pairs`, against exact balls."""

from itertools import combinations, islice

import pytest

from stream_app.errors import InputError
from stream_app.queries import answers
from stream_app.queries.pairs import stored_pairs
from tests.queries.test_answers import EDGES, events_of, stored
from tests.sketches.graphs import ball, graph_of, jaccard


@pytest.mark.parametrize(("directed", "threshold"), [(False, 0.9), (False, 0.5), (True, 0.7)])
def test_the_default_sketch_gives_the_truly_alike_pairs(tmp_path, directed, threshold):
    truth = graph_of(EDGES, directed)
    balls = {vertex: ball(truth, vertex) for vertex in truth}
    true = {(u, v): jaccard(balls[u], balls[v]) for u, v in combinations(sorted(truth), 2)}
    with stored(tmp_path, events_of(EDGES), directed=directed) as graph:
        found = stored_pairs(graph, threshold)
    listed = {(one["u"], one["v"]): one["jaccard"] for one in found.each()}
    assert len(listed) == found.total == len(list(found.each()))
    assert list(listed.values()) == sorted(listed.values(), reverse=True)
    assert min(listed.values()) >= threshold
    assert min(map(true.get, listed)) > threshold - 0.15
    clear = {pair for pair, score in true.items() if score >= threshold + 0.08}
    assert len(clear) > 100
    assert len(clear & listed.keys()) >= 0.99 * len(clear)


def test_on_minhash_the_scores_are_those_of_query_jaccard(tmp_path):
    with stored(tmp_path, events_of(EDGES), sketch="minhash", error=0.1, seed=3) as graph:
        some = list(stored_pairs(graph, 0.5, [f"p{n}" for n in range(20)]).each())
        assert len(some) > 10
        for one in some:
            assert one["jaccard"] == answers.jaccard(graph, one["u"], one["v"])["jaccard"]
        with pytest.raises(InputError, match="unknown vertex 'nobody'"):
            stored_pairs(graph, 0.5, ["p1", "nobody"])


def test_the_leaves_of_a_hub_are_one_group(tmp_path):
    with stored(tmp_path, events_of(("hub", f"{n:05}") for n in range(20_000))) as graph:
        found = stored_pairs(graph, 0.9)
    assert found.total == 20_001 * 20_000 // 2
    assert list(map(len, found.groups())) == [20_001]
    assert list(islice(found.each(), 1)) == [{"u": "00000", "v": "00001", "jaccard": 1}]


def test_a_graph_with_no_edges_has_no_pairs(tmp_path):
    with stored(tmp_path, events_of([("a", "a")])) as graph:
        assert list(stored_pairs(graph, 0.9).each()) == []

"""Deletions, `rebuild`, `--keep` and `forget` on live workers."""

from dataclasses import replace

import networkx as nx
import pytest

from rig.pipeline import records_of
from rig.streams import random_stream, rows_of
from stream_app.clock import SECOND
from stream_app.graph.stored import open_graph
from stream_app.queries import answers
from stream_app.stores.redis import RedisStore
from tests.sketches.graphs import ball


def deletions_of(events):
    return [record.replace(b"{", b'{"op": "delete", ') for record in records_of(events)]


def send(pipeline, records):
    pipeline.send([b"\n".join(records)], partition=0)


def observe(pipeline, vertices):
    pipeline.rest()
    with open_graph(pipeline.settings, None) as graph:
        sizes = [row["two_hop"] for row in answers.size(graph, vertices)]
        return answers.clustering(graph, vertices), sizes


def balls_of(graph, vertices):
    return [len(ball(graph.to_undirected(as_view=True), vertex)) for vertex in vertices]


@pytest.mark.system
def test_workers_forget_deleted_edges_at_a_rebuild_and_go_on(pipeline):
    flags = "--sketch", "exact"
    workers = [pipeline.start(*flags) for _ in range(2)]
    stream = random_stream(3, people=300, count=300)
    first, later = stream[:800], stream[800:]
    end = int(stream.time[-1]) + SECOND
    doomed = replace(first[:500], time=first.time[:500] * 0 + int(later.time[0]))
    truth = nx.DiGraph((u, v) for u, v, _ in rows_of(first) if u != v)
    whole = truth.copy()
    truth.remove_edges_from(rows_of(doomed))
    truth.remove_nodes_from(list(nx.isolates(truth)))
    vertices = list(truth)

    send(pipeline, records_of(first))
    send(pipeline, deletions_of(doomed))
    before, sizes = observe(pipeline, vertices)
    assert before["links"] == len(truth.edges) < len(whole.edges)
    assert sizes == balls_of(whole, vertices)

    assert pipeline.ask("rebuild") == {"vertices": len(truth), "edges": len(truth.edges)}
    after, sizes = observe(pipeline, vertices)
    assert after["clustering"] == before["clustering"] <= after["upper_bound"]
    assert after["upper_bound"] < before["upper_bound"]
    assert sizes == balls_of(truth, vertices) != balls_of(whole, vertices)

    # The rebuilt state outlives its workers, and only workers can rebuild it.
    for worker in workers:
        worker.kill()
    refused = pipeline.run("rebuild")
    assert refused.returncode == 1
    assert "start one" in refused.stderr

    pipeline.start(*flags).wait_for("ready")
    send(pipeline, records_of(replace(later, time=later.time * 0 + end)))
    truth.add_edges_from((u, v) for u, v, _ in rows_of(later) if u != v)
    pipeline.ask("rebuild")
    found, sizes = observe(pipeline, list(truth))
    assert (found["links"], sizes) == (len(truth.edges), balls_of(truth, truth))


@pytest.mark.system
def test_workers_forget_on_time_as_a_replay_does_and_on_request(pipeline):
    chosen = {"keep": 50_000, "warm_up": 0}
    pipeline.settings = replace(pipeline.settings, **chosen)
    for _ in range(2):
        pipeline.start("--keep", "50000s", "--warm-up", "0")
    events = random_stream(0, people=200)
    send(pipeline, records_of(events))
    pipeline.assert_equals_replay(events)

    before = pipeline.status()["edges"]
    assert before < len({(u, v) for u, v, _ in rows_of(events)}) / 2
    assert pipeline.ask("forget", "p1") == {"forgotten": ["p1"], "unknown": []}
    assert pipeline.rest()["edges"] < before
    assert "unknown vertex" in pipeline.run("query", "size", "p1").stderr
    assert "p1" not in [one["vertex"] for one in pipeline.read(pipeline.topics.top)[-1]["top"]]

    # The workers read all topics again, and come to the same graph.
    kept, store = pipeline.rest(), RedisStore(pipeline.settings)
    store.client.delete(*store.client.keys(f"{pipeline.settings.prefix}:*"))
    for worker in pipeline.workers:
        worker.wait_for("starting again")
    pipeline.workers[0].wait_for("ready", times=2)
    again = pipeline.rest()
    assert all(again[name] == kept[name] for name in ("events", "vertices", "edges", "alerts"))
    assert "unknown vertex" in pipeline.run("query", "size", "p1").stderr

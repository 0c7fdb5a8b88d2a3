"""A snapshot is the graph at one moment of event time, wherever and whenever it is taken."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pyarrow.parquet as pq
import pytest

from rig.streams import START, rows_of
from rig.waiting import wait_until
from stream_app.broker import kafka
from stream_app.clock import SECOND
from stream_app.events import Events
from stream_app.graph.stored import open_graph
from stream_app.queries.snapshot import take_snapshot
from stream_app.reading.records import encode_records
from stream_app.stores.snapshot_file import read_snapshot


def edges_in(path):
    sender, recipient, time = pq.read_table(path).columns
    rows = list(zip(sender.to_pylist(), recipient.to_pylist(), strict=True))
    assert len(set(rows)) == len(rows)
    return dict(zip(rows, time.cast("int64").to_pylist(), strict=True))


def standing(batches, as_of):
    """Each edge with its first time, by applying the events one by one."""
    edges = {}
    for events in batches:
        for (sender, recipient, time), delete in zip(rows_of(events), events.delete, strict=True):
            if time <= as_of and delete:
                del edges[sender, recipient]
            elif time <= as_of:
                edges.setdefault((sender, recipient), time)
    return edges


def batch(number):
    """Forty messages a second apart, and the deletion of an edge of the batch before."""
    random, start = np.random.default_rng(number), START + 100 * number * SECOND
    pairs = [(f"s{u}", f"r{v}") for u, v in random.integers(200, size=(40, 2))]
    pairs += [("s0", f"brief{number}")] + [("s0", f"brief{number - 1}")] * (number > 0)
    events = Events.of((*pair, start + at * SECOND) for at, pair in enumerate(pairs))
    events.delete[-1] = number > 0
    return events


def test_from_a_state_folder(pipeline, tmp_path):
    (tmp_path / "mail.csv").write_text(
        "sender,recipient,time,op\n"
        "a,b,1741942800,\na,a,1741942801,\nb,c,1741942802,\na,b,1741942803,\n"
        "b,c,1741942804,delete\nc,d,,link\nd,a,1741942805,\n"
    )
    state, out = tmp_path / "state", tmp_path / "graph.parquet"
    pipeline.ask("replay", tmp_path / "mail.csv", "--state", state)
    about = pipeline.ask("snapshot", out, "--state", state)
    assert about == {"as_of": "2025-03-14T09:00:05Z", "offsets": {}, "edges": 3}
    assert read_snapshot(out).about == about
    nine = 1_741_942_800 * SECOND
    assert edges_in(out) == {("a", "b"): nine, ("c", "d"): None, ("d", "a"): nine + 5 * SECOND}


@pytest.mark.system
def test_from_redis_while_two_workers_ingest(pipeline, tmp_path):
    settings, sent, enough = pipeline.settings, {}, Event()
    kafka.ensure_topics(settings)
    pipeline.start(), pipeline.start()
    wait_until(lambda: pipeline.status()["workers"] == 2, explain=pipeline.logs)

    def feed():
        with kafka.open_producer(settings) as producer:
            partitions = sorted(producer.partitions_for(pipeline.topics.edges))
            while not enough.wait(0.02):
                events, partition = batch(len(sent)), partitions[len(sent) % len(partitions)]
                [record] = encode_records(events)
                reply = producer.send(pipeline.topics.edges, record, partition=partition).get(60)
                sent[str(reply.partition), reply.offset] = events

    taken = {}

    def take_another():
        path = tmp_path / f"{len(taken)}.parquet"
        with open_graph(settings, None) as graph:
            about = take_snapshot(graph, path)
        if about["edges"] and about not in taken.values():
            taken[path] = about
        return len(taken) >= 12

    with ThreadPoolExecutor() as pool:
        feeding = pool.submit(feed)
        try:
            wait_until(take_another, explain=pipeline.logs)
            taken[tmp_path / "live.parquet"] = pipeline.ask("snapshot", tmp_path / "live.parquet")
        finally:
            enough.set()
        feeding.result()
    status = pipeline.rest()
    taken[tmp_path / "last.parquet"] = last = pipeline.ask("snapshot", tmp_path / "last.parquet")

    assert (status["late"], status["events"]) == (0, sum(map(len, sent.values())))
    assert (last["edges"], last["as_of"]) == (status["edges"], status["last_time"])
    assert sum(last["offsets"].values()) == len(sent)

    for path, about in taken.items():
        as_of = microseconds(about["as_of"])
        before = [e for (part, offset), e in sent.items() if offset < about["offsets"][part]]
        assert edges_in(path) == standing(sent.values(), as_of) == standing(before, as_of)


def microseconds(time):
    return int(np.datetime64(time.removesuffix("Z"), "us").astype(np.int64))

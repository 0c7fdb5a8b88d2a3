"""`next` and `similar`: how often they match the whole graph's answer, and how fast they are.

HOPWATCH_DATA=... python -m benchmarks.nearby agreement [GRAPH...]
python -m benchmarks.nearby latency [--vertices N] [--edges N]
"""

import json
import tempfile
import time
import urllib.request
from contextlib import closing, contextmanager
from pathlib import Path

import click
import numpy as np

from benchmarks import bench
from benchmarks.link_prediction import events_of
from benchmarks.streams import GRAPHS, feed, generated_stream, read_stream
from benchmarks.truth import adjacency
from rig.streams import replayed
from sketches import TwoHopBalls
from sketches.balls.families.named import sketch_named
from stream_app.graph.manifest import adopt_manifest
from stream_app.graph.stored import open_graph
from stream_app.local.replay import replaying
from stream_app.queries import nearby
from stream_app.settings import Settings
from stream_app.stores.redis import Lease, RedisStore

COUNT = 10
_ASKED = 200


@contextmanager
def in_folder(edges, **settings):
    with tempfile.TemporaryDirectory() as folder:
        with replaying(Settings(**settings), Path(folder)) as replay:
            replay.feed([events_of(edges)])
            replay.finish()
        with open_graph(Settings(), Path(folder)) as graph:
            yield graph


def agreement_on(edges, sketch):
    """`TwoHopBalls.similar` is the scan: it compares every ball, and has the same sketches."""
    balls, links = feed(TwoHopBalls(sketch_named(sketch)), edges), adjacency(edges).astype(float)
    balls.flush()
    votes = links.multiply(1 / np.maximum(links.sum(axis=1), 1)[:, None]).tocsr()
    found = []
    with in_folder(edges, sketch=sketch) as graph:
        for vertex in np.random.default_rng(0).permutation(np.unique(edges))[:_ASKED].tolist():
            scan = balls.similar(vertex, COUNT)
            ours = [tuple(one.values()) for one in nearby.similar(graph, str(vertex), COUNT)]
            true = (links[[vertex]] @ votes).toarray()[0]
            true[[vertex, *links[[vertex]].indices]] = 0
            best = np.sort(true[true > 0])[::-1][:COUNT]
            suggested = [one["score"] for one in nearby.next_contacts(graph, str(vertex), COUNT)]
            kept = len(set(ours) & set(scan)) / len(scan) if scan else 1
            same = len(suggested) == len(best) and np.allclose(suggested, best)
            found.append((ours == scan, kept, same))
    lists, entries, scores = 100 * np.mean(found, axis=0)
    return (
        f"similar: {lists:.1f}% of lists and {entries:.1f}% of entries as the scan's;"
        f" next: {scores:.1f}% of lists with the best scores there are"
    )


@click.group(help=__doc__)
def main():
    pass


@main.command()
@click.argument("graphs", nargs=-1)
@click.option("--sketch", default="hll", show_default=True)
def agreement(graphs, sketch):
    for name in graphs or GRAPHS:
        print(f"{name:<11}{agreement_on(read_stream(name), sketch)}", flush=True)


@main.command()
@click.option("--vertices", default=1_000_000, show_default=True)
@click.option("--edges", default=5_000_000, show_default=True)
def latency(vertices, edges):
    """Through a worker's API. The state is made by a replay, which is quicker than the stream."""
    stream = generated_stream(vertices, edges)
    degrees = np.bincount(stream[:, stream[0] != stream[1]].ravel())
    groups = {
        "at random": np.random.default_rng(0).choice(np.flatnonzero(degrees), _ASKED),
        "the largest hubs": np.argsort(-degrees)[:5],
    }
    with bench.servers() as servers, servers.pipeline(partitions="1") as pipeline:
        with closing(RedisStore(pipeline.settings)) as store:
            adopt_manifest(store, pipeline.settings)
            changes = replayed(pipeline.settings, events_of(stream)).partition.changes()
            Lease(store, 0).commit(changes)
            del changes
        worker = pipeline.start().wait_for("ready")
        before = bench.megabytes(worker)
        print(
            f"{pipeline.status()['vertices']:,} vertices; the largest has {degrees.max():,} edges"
        )
        for route in ("next", "similar"):
            print(f"{route}, first request: {_milliseconds(worker, route, stream[0, 0]):.0f} ms")
            for name, asked in groups.items():
                times = [_milliseconds(worker, route, vertex) for vertex in asked]
                median, high, most = np.percentile(times, [50, 99, 100])
                print(f"  {name}: median {median:.0f} ms, 99% {high:.0f} ms, most {most:.0f} ms")
        print(f"The worker grew by {bench.megabytes(worker) - before:,.0f} MB")


def get(worker, path):
    url = worker.log.partition("serving ")[2].split()[0].rstrip("/")
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url + path) as reply:
        return reply.read().decode()


def _milliseconds(worker, route, vertex):
    began = time.perf_counter()
    json.loads(get(worker, f"/api/v1/{route}?vertex={vertex}"))
    return 1000 * (time.perf_counter() - began)


if __name__ == "__main__":
    main()

"""How many links of the last 20% of a stream `next` and `similar` foresee from the first 80%.

HOPWATCH_DATA=... python -m benchmarks.link_prediction [GRAPH...]

Each vertex that goes on to meet a known vertex gets ten suggestions. A link counts once for
each end at which it is suggested. `next` is the query's own rule, with its budgets.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.streams import FILES, SEEDS, distinct, feed, read_stream
from benchmarks.truth import adjacency
from rig.streams import replayed
from sketches import TwoHopBalls
from sketches.graph.hashing import keys_of_ids
from stream_app.clock import NO_TIME
from stream_app.events import Events
from stream_app.queries import nearby
from stream_app.reading.files import read_events
from stream_app.reading.options import ReadOptions
from stream_app.settings import Settings

SUGGESTIONS = 10
_MOST_ASKED = 1000


def events_of(edges):
    senders, recipients = (pa.array(ends).cast(pa.string()) for ends in edges)
    return Events(senders, recipients, np.full(len(senders), NO_TIME), np.zeros(len(senders), bool))


def links_of(name):
    """Each undirected pair once, in the order of first contact."""
    if name in FILES:
        return read_stream(name)
    path = Path(os.environ["HOPWATCH_DATA"]) / f"{name}.csv.gz"
    events = Events.concat(list(read_events([str(path)], ReadOptions(), str, id)))
    numbers = pa.concat_arrays([events.sender, events.recipient]).dictionary_encode().indices
    return distinct(numbers.to_numpy().astype(np.int64).reshape(2, -1))


def compare(edges):
    past, future = np.hsplit(edges, [edges.shape[1] * 4 // 5])
    known, graph = np.unique(past), adjacency(past).astype(np.int32)
    met = adjacency(future[:, np.isin(future, known).all(axis=0)]).tolil().rows
    random = np.random.default_rng(0)
    asked = random.permutation([v for v in range(len(met)) if met[v]])[:_MOST_ASKED].tolist()

    def hits(suggest):
        return sum(len(set(met[vertex]).intersection(suggest(vertex))) for vertex in asked)

    def by_next(vertex):
        suggested = nearby.suggest(replay.graph, keys_of_ids([vertex]), SUGGESTIONS, False)
        return [int(one["vertex"]) for one in suggested]

    def by_similar(vertex):
        return [int(entry.vertex) for entry in balls.similar(vertex, SUGGESTIONS)]

    def by_common_neighbours(vertex):
        neighbours = graph[[vertex]]
        common = neighbours @ graph
        new = ~np.isin(common.indices, [vertex, *neighbours.indices])
        ties = random.random(new.sum())
        return common.indices[new][np.lexsort((ties, -common.data[new]))[:SUGGESTIONS]].tolist()

    strangers = len(known) - 1 - np.diff(graph.indptr)
    found = {"links": sum(len(met[vertex]) for vertex in asked)}
    replay, balls = replayed(Settings(), events_of(past)), feed(TwoHopBalls(), past)
    balls.flush()
    found["next"], found["similar"] = hits(by_next), hits(by_similar)
    draws = [hits(by_common_neighbours) for _ in SEEDS]
    found["common neighbours"] = np.mean(draws)
    found["at worst"], found["at best"] = min(draws), max(draws)
    found["chance"] = sum(len(met[v]) * min(SUGGESTIONS / strangers[v], 1) for v in asked)
    return len(asked), found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    graphs = ("Eu-core", "enron-sent-mail", "CollegeMsg")
    parser.add_argument("graphs", nargs="*", default=graphs, metavar="GRAPH")
    for name in parser.parse_args().graphs:
        vertices, found = compare(links_of(name))
        cells = (f"{method} {count:,.0f}" for method, count in found.items())
        print(f"{name:<17}{vertices:,} vertices", *cells, sep="   ", flush=True)

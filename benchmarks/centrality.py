"""The live and the exact ranking beside NetworKit's, in CPU time on one thread.

HOPWATCH_DATA=... python -m benchmarks.centrality [--part top|dynamic] [GRAPH...]
"""

import argparse
import time

import networkit
import numpy as np

from benchmarks.streams import BATCH, GRAPHS, SEEDS, batches, feed, read_stream
from sketches import TwoHopBalls

_DYNAMIC_SECONDS = 5


def peer_graph(edges, vertices):
    graph = networkit.Graph(vertices)
    for u, v in edges.T.tolist():
        graph.addEdge(u, v)
    return graph


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def top_percent(edges):
    """NetworKit's ranking is the truth. Neither time includes loading the graph."""
    count = max(round(len(np.unique(edges)) / 100), 100)
    peer = networkit.centrality.TopHarmonicCloseness(peer_graph(edges, edges.max() + 1), count)
    _, peer_seconds = timed(peer.run)
    true = set(map(str, peer.topkNodesList(includeTrail=True)))

    def recall(top):
        return sum(entry.vertex in true for entry in top) / count

    feed(TwoHopBalls(), edges[:, :100]).exact_top()
    found = []
    for seed in SEEDS:
        balls = feed(TwoHopBalls(seed=seed), edges)
        moving = recall(balls.top(count))
        balls.flush()
        exact, seconds = timed(balls.exact_top, count)
        found.append((moving, recall(balls.top(count)), recall(exact), seconds))
    moving, resting, exact, seconds = np.mean(found, axis=0)
    return (
        f"top {count}: recall {moving:.3f} live with no flush, {resting:.3f} at rest,"
        f" {exact:.3f} exact in {seconds:.3f} s;"
        f" NetworKit {peer_seconds:.2f} s ({peer_seconds / seconds:.0f}x)"
    )


def dynamic(edges):
    """Keep a top 10 while the last tenth of the stream arrives, for a few seconds at most."""
    old, new = np.hsplit(edges, [edges.shape[1] * 9 // 10])
    graph = peer_graph(old, edges.max() + 1)
    peer = networkit.centrality.DynTopHarmonicCloseness(graph, 10)
    peer.run()
    event = networkit.dynamics.GraphEvent

    def peer_step(senders, recipients):
        u, v = int(senders[0]), int(recipients[0])
        graph.addEdge(u, v)
        peer.update(event(networkit.dynamics.GraphEventType.EDGE_ADDITION, u, v, 1.0))

    def our_rate(size):
        balls = feed(TwoHopBalls(), old)
        balls.top()
        return _rate(lambda *ends: (balls.add_edges(*ends), balls.top()), new, size)

    return (
        f"edges/s: NetworKit {_rate(peer_step, new, 1):,.0f}; ranked after each edge"
        f" {our_rate(1):,.0f}, after each {BATCH:,} edges {our_rate(BATCH):,.0f}"
    )


def _rate(step, edges, size):
    start, done = time.process_time(), 0
    for senders, recipients in batches(edges, size):
        step(senders, recipients)
        done += len(senders)
        if time.process_time() - start > _DYNAMIC_SECONDS:
            break
    return done / (time.process_time() - start)


if __name__ == "__main__":
    parts = {"top": top_percent, "dynamic": dynamic}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", default=GRAPHS, metavar="GRAPH")
    parser.add_argument("--part", choices=parts, default="top")
    arguments = parser.parse_args()
    networkit.setNumberOfThreads(1)
    for name in arguments.graphs:
        print(f"{name:<11}{parts[arguments.part](read_stream(name))}", flush=True)

"""The error of ball sizes and of Jaccard values, for each sketch at its default size.

HOPWATCH_DATA=... python -m benchmarks.accuracy [--batch N] [GRAPH...]
"""

import argparse

import numpy as np

from benchmarks import truth
from benchmarks.streams import GRAPHS, SEEDS, SKETCHES, growing, prefixes, read_stream
from sketches import TwoHopBalls

SMALL_BATCH = 64
"""A batch is one step of the scheme, so small ones leave more unsaid than large ones."""

_PAIRS = 200


class Snapshot:
    """The largest balls of a graph, and random pairs of them."""

    def __init__(self, edges):
        self.vertices, self.sizes = truth.largest_balls(edges)
        chosen = np.random.default_rng(0).choice(self.vertices, 2 * _PAIRS, replace=False)
        self.pairs = chosen.reshape(2, -1).T.tolist()
        self.jaccards = truth.jaccards(edges, chosen).diagonal(_PAIRS)

    def errors(self, balls):
        """The mean relative error of a size, the mean absolute one of Jaccard, the bounds' hits."""
        sizes, lows, highs = np.array(balls.sizes(self.vertices)).T
        jaccards = np.array([balls.jaccard(u, v) for u, v in self.pairs])
        return (
            np.abs(sizes / self.sizes - 1).mean(),
            np.abs(jaccards - self.jaccards).mean(),
            np.mean((lows <= self.sizes) & (self.sizes <= highs)),
        )


def errors_by_sketch(edges, batch=SMALL_BATCH):
    """A row of `Snapshot.errors` at each of the SHARES with no flush, and a last one at rest."""
    snapshots = list(map(Snapshot, prefixes(edges)))

    def errors(balls):
        for snapshot, _ in zip(snapshots, growing(balls, edges, batch), strict=True):
            yield snapshot.errors(balls)
        balls.flush()
        yield snapshots[-1].errors(balls)

    return {
        name: np.mean([list(errors(TwoHopBalls(sketch, seed=seed))) for seed in SEEDS], axis=0)
        for name, sketch in SKETCHES.items()
    }


def report(graph, by_sketch):
    for name, errors in by_sketch.items():
        rest, mean, worst = errors[-1], errors[:-1].mean(axis=0), errors[:-1].max(axis=0)
        print(
            f"{graph:<11}{name:<8} size: {rest[0]:.1%} at rest, {mean[0]:.1%} mid-stream"
            f" (at worst {worst[0]:.1%})   Jaccard: {rest[1]:.3f}, {mean[1]:.3f}"
            f"   within the bounds: {rest[2]:.0%}, {mean[2]:.0%}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", default=GRAPHS, metavar="GRAPH")
    parser.add_argument("--batch", type=int, default=SMALL_BATCH)
    arguments = parser.parse_args()
    for graph in arguments.graphs:
        report(graph, errors_by_sketch(read_stream(graph), arguments.batch))

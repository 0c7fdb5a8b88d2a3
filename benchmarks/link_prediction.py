"""How many links of the last 20% of a stream `similar` foresees from the first 80%.

HOPWATCH_DATA=... python -m benchmarks.link_prediction [GRAPH...]

Each vertex that goes on to meet a known vertex gets ten suggestions. A link counts once for
each end at which it is suggested.
"""

import argparse

import numpy as np

from benchmarks.streams import SEEDS, SKETCHES, feed, read_stream
from benchmarks.truth import adjacency
from sketches import ExactSet, TwoHopBalls

SUGGESTIONS = 10
_MOST_ASKED = 1000
_FITS_EXACT_SETS = 50_000


def compare(edges):
    past, future = np.hsplit(edges, [edges.shape[1] * 4 // 5])
    known, graph = np.unique(past), adjacency(past).astype(np.int32)
    met = adjacency(future[:, np.isin(future, known).all(axis=0)]).tolil().rows
    random = np.random.default_rng(0)
    asked = random.permutation([v for v in range(len(met)) if met[v]])[:_MOST_ASKED].tolist()

    def hits(suggest):
        return sum(len(set(met[vertex]).intersection(suggest(vertex))) for vertex in asked)

    def by_balls(sketch, seed):
        balls = feed(TwoHopBalls(sketch, seed=seed), past)
        balls.flush()
        return hits(lambda v: (int(entry.vertex) for entry in balls.similar(v, SUGGESTIONS)))

    def by_common_neighbours(vertex):
        neighbours = graph[[vertex]]
        common = neighbours @ graph
        new = ~np.isin(common.indices, [vertex, *neighbours.indices])
        ties = random.random(new.sum())
        return common.indices[new][np.lexsort((ties, -common.data[new]))[:SUGGESTIONS]].tolist()

    strangers = len(known) - 1 - np.diff(graph.indptr)
    found = {"links": sum(len(met[vertex]) for vertex in asked)}
    for name in ("hll", "minhash"):
        found[name] = np.mean([by_balls(SKETCHES[name], seed) for seed in SEEDS])
    if past.shape[1] <= _FITS_EXACT_SETS:
        found["exact"] = by_balls(ExactSet(), 0)
    found["common neighbours"] = hits(by_common_neighbours)
    found["chance"] = sum(len(met[v]) * min(SUGGESTIONS / strangers[v], 1) for v in asked)
    return len(asked), found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", default=("Eu-core", "CollegeMsg"), metavar="GRAPH")
    for name in parser.parse_args().graphs:
        vertices, found = compare(read_stream(name))
        cells = (f"{method} {count:,.0f}" for method, count in found.items())
        print(f"{name:<11}{vertices:,} vertices", *cells, sep="   ")

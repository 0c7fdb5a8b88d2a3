"""How many edges a second the balls take in, beside the same scheme over datasketch.

HOPWATCH_DATA=... python -m benchmarks.update [datasketch|sketches|scale|peer PROGRAM]
"""

import argparse
import random
import subprocess
import tempfile
import time
from collections import defaultdict

import numpy as np
from datasketch import HyperLogLog as PeerSketch

from benchmarks.streams import BATCH, GRAPHS, SKETCHES, feed, generated_stream, read_stream
from sketches import KMV, HyperLogLog, MinHash, TwoHopBalls

PHI, K = 0.25, 2
SMALL = {"hll": HyperLogLog(0.092), "kmv": KMV(0.183), "minhash": MinHash(0.125)}  # 128 bytes


def rate(edges, sketch, batch=BATCH, seeds=8):
    """Edges a second from an empty graph: numbering of ids, duplicate check and growth included."""
    feed(TwoHopBalls(sketch, phi=PHI, k=K), edges[:, :5000], batch)
    start = time.perf_counter()
    for seed in range(seeds):
        feed(TwoHopBalls(sketch, phi=PHI, k=K, seed=seed), edges, batch)
    return seeds * edges.shape[1] / (time.perf_counter() - start)


def datasketch_balls(pairs):
    """The paper's algorithm, an edge at a time."""
    one, two, neighbours, red, seen = {}, {}, defaultdict(list), defaultdict(int), set()
    for a, b in pairs:
        if (pair := (min(a, b), max(a, b))) in seen:
            continue
        seen.add(pair)
        for u, v in ((a, b), (b, a)):
            if u not in one:
                one[u], two[u] = PeerSketch(p=7), PeerSketch(p=7)
                one[u].update(b"%d" % u)
            one[u].update(b"%d" % v)
            neighbours[u].append(v)
        for u, v in ((a, b), (b, a)):
            two[u].merge(one[v])
            red[u] += 1
            if red[u] >= PHI * (len(neighbours[u]) - red[u]):
                told, red[u] = neighbours[u], 0
            else:
                told = random.choices(neighbours[u], k=K)
            for w in told:
                two[w].merge(one[u])
    return two


def beside_datasketch():
    edges = read_stream("Enron")
    pairs = edges.T.tolist()
    start = time.perf_counter()
    datasketch_balls(pairs)
    peer = len(pairs) / (time.perf_counter() - start)
    print(f"Enron, {len(pairs):,} edges, HyperLogLog of 128 bytes, phi {PHI}, k {K}")
    print(f"{'Python loop over datasketch':<32}{peer:>12,.0f} edges/s")
    runs = [(f"batches of {size:,}", edges, size) for size in (256, 1024, BATCH, 16_384)]
    runs.append((f"batches of {BATCH:,}, text ids", edges.astype(str).astype(object), BATCH))
    for label, ends, size in runs:
        ours = rate(ends, SMALL["hll"], size)
        print(f"{label:<32}{ours:>12,.0f} edges/s {ours / peer:>6.0f}x")


def by_sketch():
    print(f"Millions of edges a second in batches of {BATCH:,}: at 128 bytes / at the default size")
    for graph in GRAPHS:
        edges = read_stream(graph)
        cells = (
            f"{name} {rate(edges, SMALL[name]) / 1e6:.2f} / {rate(edges, sketch) / 1e6:.2f}"
            for name, sketch in SKETCHES.items()
        )
        print(f"{graph:<12}", *cells, sep="   ")


def peer_rate(program, file, edges, runs):
    """`program FILE K PHI VALUES RUNS` prints the lines of the authors' `updatesTimeKMVBall`."""
    command = [program, file, str(K), str(PHI), "32", str(runs)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    return runs * edges / sum(float(line.split(",")[-1]) for line in lines)


def beside_peer(program, rounds):
    print(f"Millions of edges a second at 128 bytes: medians of {rounds} rounds, taken in turn")
    for graph in GRAPHS:
        edges = read_stream(graph)
        count, (ids, dense) = edges.shape[1], np.unique(edges, return_inverse=True)
        runs = max(1, 200_000 // count)
        with tempfile.NamedTemporaryFile() as file:
            header = f"{len(ids)} {count}"
            np.savetxt(file.name, dense.reshape(2, -1).T, "%d", header=header, comments="")
            rates = np.array(
                [
                    [peer_rate(program, file.name, count, runs)]
                    + [rate(edges, sketch, seeds=4 * runs) for sketch in SMALL.values()]
                    for _ in range(rounds)
                ]
            )
        print(f"{graph:<12}C++ {np.median(rates[:, 0]) / 1e6:.2f}", end="")
        for name, ours in zip(SMALL, rates.T[1:], strict=True):
            low, ratio, high = np.percentile(ours / rates[:, 0], [0, 50, 100])
            print(
                f"   {name} {np.median(ours) / 1e6:.1f} ({ratio:.1f}x; {low:.1f}-{high:.1f})",
                end="",
            )
        print(flush=True)


def at_scale():
    edges = generated_stream(1_000_000, 10_000_000)
    for label, sketch in (("128 bytes", SMALL["hll"]), ("256 bytes", SKETCHES["hll"])):
        print(f"1M vertices, 10M edges, {label}: {rate(edges, sketch, seeds=1):,.0f} edges/s")


if __name__ == "__main__":
    parts = {"datasketch": beside_datasketch, "sketches": by_sketch, "scale": at_scale}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=[*parts, "peer"], default="datasketch")
    parser.add_argument("program", nargs="?", help="the authors' C++: see docs/balls.md")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.part != "peer":
        parts[arguments.part]()
    elif arguments.program:
        beside_peer(arguments.program, arguments.rounds)
    else:
        parser.error("peer needs the path of the program to compare with")

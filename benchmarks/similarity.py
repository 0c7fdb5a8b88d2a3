"""Time and error of each similarity method, and time and memory on ten million edges.

HOPWATCH_DATA=... python -m benchmarks.similarity [accuracy|table|scale]
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa

from sketches.similarity import PathSimilarity
from sketches.similarity.colouring import ColourTable
from sketches.similarity.cores import CORES, all_cores
from sketches.similarity.graph import LabelledGraph
from stream_app.queries.comparison.graph import read_graph
from stream_app.reading.labels import read_labels
from stream_app.reading.options import ReadOptions
from stream_app.stores.snapshot_file import write_snapshot

GRAPHS = {
    "NetInf": ("netinf-edges.txt", "netinf-labels.txt", (3, 5, 7)),
    "Eu-core": ("email-Eu-core.txt.gz", "email-Eu-core-department-labels.txt", (3, 4)),
}
ESTIMATES = [
    ("f-count", 500),
    ("f-count", 5_000),
    ("f-samp", 1_000),
    ("f-samp", 100_000),
    ("base", 1_000),
    ("base", 100_000),
]


def quiet(_):
    pass


def read(name):
    return read_graph(data_file(name), ReadOptions(), quiet, quiet)


def data_file(name):
    if not os.environ.get("HOPWATCH_DATA"):
        sys.exit("Set HOPWATCH_DATA to the folder of public graphs.")
    return str(Path(os.environ["HOPWATCH_DATA"]) / name)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def accuracy(options):
    """Bray-Curtis of two random groups of 20, estimated with many seeds."""
    row("graph", "q", "method", "samples", "seconds", "bias", "RMS error", "stated", "within two")
    for title, (edges, labels, lengths) in GRAPHS.items():
        ends, names = read(edges)
        graph = PathSimilarity(ends, read_labels(data_file(labels), quiet), names=names)
        a, b = np.random.default_rng(0).choice(sorted(names), (2, 20), replace=False).tolist()
        for method in ("exact", "f-count", "base"):
            graph.compare(a, b, 3, method=method)
        for q in lengths:
            truth, seconds = timed(graph.compare, a, b, q, method="exact")
            row(title, q, f"exact: {truth.bray_curtis:.4f}", "", f"{seconds:.3f}", *[""] * 4)
            for method, samples in ESTIMATES:
                runs = [
                    timed(graph.compare, a, b, q, method=method, samples=samples, seed=seed)
                    for seed in range(options.seeds)
                ]
                miss = np.array([result.bray_curtis - truth.bray_curtis for result, _ in runs])
                stated = np.array([result.bray_curtis_error for result, _ in runs])
                row(
                    *(title, q, method, f"{samples:,}"),
                    f"{np.median([seconds for _, seconds in runs]):.3f}",
                    f"{miss.mean():+.3f}",
                    f"{np.sqrt(np.mean(miss**2)):.3f}",
                    f"{stated.mean():.3f}",
                    f"{np.count_nonzero(abs(miss) <= 2 * stated)}/{options.seeds}",
                )


def table(_):
    """One colouring of Slashdot, with 4 random labels."""
    ends, names = read("soc-Slashdot0902.txt.gz")
    random = np.random.default_rng(0)
    labels = dict(zip(names, random.integers(4, size=len(names)).tolist(), strict=True))
    graph = LabelledGraph(ends, labels, names).adjacency
    row("q", f"ms to allocate and fill, {CORES} threads")
    with all_cores() as spread:

        def build(q):
            ColourTable(graph, q).recolour(random, spread)

        build(3)
        for q in (4, 6, 8):
            row(q, f"{1000 * np.median([timed(build, q)[1] for _ in range(5)]):.0f}")


def power_law_edges(random, vertices, edges):
    """Distinct undirected edges whose ends are drawn so that degrees follow a power law of 2.5."""
    u, v = (vertices * random.random((2, edges + edges // 20)) ** 3).astype(np.int64)
    keys = np.sort((np.minimum(u, v) * vertices + np.maximum(u, v))[u != v])
    keys = random.permutation(keys[np.diff(keys, prepend=-1) != 0])[:edges]
    return np.divmod(keys, vertices)


def write_large_graph(folder, edges):
    random, vertices = np.random.default_rng(0), edges // 10
    ends = [pa.array(end).cast(pa.string()) for end in power_law_edges(random, vertices, edges)]
    graph = pa.table([*ends, pa.nulls(len(ends[0]))], ["sender", "recipient", "time"])
    write_snapshot(folder / "graph.parquet", graph, {})
    labels = (f"{v},{label}\n" for v, label in enumerate(random.choice(list("abcd"), vertices)))
    (folder / "labels.csv").write_text("vertex,label\n" + "".join(labels))
    print(f"{len(graph):,} edges among {vertices:,} vertices", flush=True)


def scale(options):
    """The whole command at q 5, from a snapshot, for two random groups of 100."""
    groups = np.random.default_rng(1).choice(options.edges // 10, (2, 100), replace=False)
    a, b = (",".join(map(str, group)) for group in groups)
    program = [sys.executable, "-m", "stream_app", "similarity"]
    with tempfile.TemporaryDirectory() as folder:
        write_large_graph(Path(folder), options.edges)
        line = f"graph.parquet --labels labels.csv --a {a} --b {b} -q 5".split()
        _, seconds = timed(subprocess.run, [*program, *line], cwd=folder, check=True)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit
    print(f"{seconds:.0f} s, {peak / 1e9:.2f} GB at most")


def main():
    parts = {"accuracy": accuracy, "table": table, "scale": scale}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=parts, help="default: all of them")
    parser.add_argument("--seeds", type=int, default=20, help="runs for each row of accuracy")
    parser.add_argument("--edges", type=int, default=10_000_000, help="size of the graph of scale")
    options = parser.parse_args()
    for name in [options.part] if options.part else parts:
        print(f"\n{parts[name].__doc__}", flush=True)
        parts[name](options)


if __name__ == "__main__":
    main()

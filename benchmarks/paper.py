"""The experiments of the lazy two-hop paper (arXiv 2502.19205), as figures and plots.

HOPWATCH_DATA=... python -m benchmarks.paper [--out DIR] [coverage|speed-up|error|recall ...]
"""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from benchmarks import accuracy, truth
from benchmarks.streams import GRAPHS, SEEDS, SHARES, feed, growing, prefixes, read_stream
from sketches import TwoHopBalls

PHIS = (0.1, 0.25, 0.5, 0.75, 1.0)
KS = (0, 2, 8)
TOPS = (0.01, 0.05, 0.1)

_PHI, _PROGRESS = "phi", "share of the stream"


def step_of(edges):
    """The paper takes an edge at a time. A thousandth of the stream is near that, and quick."""
    return edges.shape[1] // 1000


def coverage(graph, edges, panels):
    """A lazy ball's size over its size in a flushed sketch with the same hash."""
    orders = {"real": edges, "random": np.random.default_rng(0).permutation(edges, axis=1)}
    for (order, stream), panel in zip(orders.items(), panels, strict=True):
        largest = [truth.largest_balls(prefix)[0] for prefix in prefixes(stream)]

        def sizes(seed, phi, k, flush=False, stream=stream, largest=largest):
            run = growing(TwoHopBalls(phi=phi, k=k, seed=seed), stream, step_of(stream))
            for balls, vertices in zip(run, largest, strict=True):
                if flush:
                    balls.flush()
                yield from (size.value for size in balls.sizes(vertices))

        whole = {seed: np.fromiter(sizes(seed, np.inf, 0, flush=True), float) for seed in (0, 1)}
        for k in KS:
            covered = [
                np.mean([np.fromiter(sizes(seed, phi, k), float) / whole[seed] for seed in whole])
                for phi in PHIS
            ]
            _line(panel, f"{graph}, {order} order", f"k = {k}", PHIS, covered)
        smooth = np.linspace(PHIS[0], PHIS[-1])
        panel.plot(smooth, 1 / (1 + smooth), "k--", label="1 / (1 + phi)")
        _label(panel, _PHI, "share of the ball covered", (0.48, 1.02))


def speed_up(graph, edges, panels):
    def cost(phi, k):
        times = []
        for seed in range(2):
            start = time.process_time()
            balls = feed(TwoHopBalls(phi=phi, k=k, seed=seed), edges, step_of(edges))
            times.append(time.process_time() - start)
        return np.array([balls._balls.merges, min(times)])

    eager = cost(0, 0)
    for k in KS:
        ratios = np.transpose([eager / cost(phi, k) for phi in PHIS])
        for panel, what, values in zip(panels, ("merges", "time"), ratios, strict=True):
            _line(panel, f"{graph}, {what}", f"k = {k}", PHIS, values)
            panel.set(xlabel=_PHI, ylabel="eager / lazy")
    for panel in panels:
        panel.axhline(1, color="black", linestyle="--", label="eager")
        panel.set_ylim(bottom=0)


def error(graph, edges, panels):
    [panel] = panels
    by_sketch = accuracy.errors_by_sketch(edges)
    accuracy.report(graph, by_sketch)
    for name, errors in by_sketch.items():
        line = _line(panel, graph, name, SHARES, errors[:-1, 0])
        panel.plot([1.12], errors[-1, 0], "D", color=line.get_color())
    panel.set_xticks([*SHARES, 1.12], [*map(str, SHARES), "at\nrest"])
    _label(panel, _PROGRESS, "mean error of the size", (0, 0.12))


def recall(graph, edges, panels):
    [panel] = panels
    snapshots = [(prefix, truth.harmonic_centrality(prefix)) for prefix in prefixes(edges)]

    def recalls(balls):
        for (_, scores), _ in zip(snapshots, growing(balls, edges, step_of(edges)), strict=True):
            ranking = [int(entry.vertex) for entry in balls.top(round(TOPS[-1] * len(balls)))]
            yield [truth.recall(ranking[: round(top * len(balls))], scores) for top in TOPS]

    found = np.mean([list(recalls(TwoHopBalls(seed=seed))) for seed in SEEDS], axis=0)
    for top, values in zip(TOPS, found.T, strict=True):
        _line(panel, graph, f"top {top:.0%}", SHARES, values)
    by_degree = []
    for prefix, scores in snapshots:
        ranking = np.argsort(-np.bincount(prefix.ravel()), kind="stable")
        by_degree.append(truth.recall(ranking[: round(TOPS[0] * len(np.unique(prefix)))], scores))
    _line(panel, graph, "top 1% by degree", SHARES, by_degree, color="black", linestyle="--")
    _label(panel, _PROGRESS, "recall", (0.4, 1.02))


def _line(panel, title, label, xs, ys, **style):
    print(f"{title:<26}{label:<18}", *(f"{y:7.3f}" for y in ys), flush=True)
    panel.set_title(title)
    panel.grid(True, alpha=0.3)
    return panel.plot(xs, ys, marker="o", markersize=4, label=label, **style)[0]


def _label(panel, x, y, limits):
    panel.set(xlabel=x, ylabel=y, ylim=limits)
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


EXPERIMENTS = {
    "coverage": (coverage, 2, PHIS),
    "speed-up": (speed_up, 2, PHIS),
    "error": (error, 1, SHARES),
    "recall": (recall, 1, SHARES),
}


def run(name, folder):
    experiment, rows, columns = EXPERIMENTS[name]
    print(f"\n{name:<44}", *(f"{x:7}" for x in columns))
    figure = Figure(figsize=(10, 0.5 + 2.7 * rows), layout="constrained")
    panels = figure.subplots(rows, len(GRAPHS), squeeze=False)
    for graph, column in zip(GRAPHS, panels.T, strict=True):
        experiment(graph, read_stream(graph), column)
    for panel in panels[:, 1:].flat:
        panel.set_ylabel("")
    lines, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(lines, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    figure.savefig(folder / f"balls-{name}.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", default=list(EXPERIMENTS), metavar="EXPERIMENT")
    parser.add_argument("--out", type=Path, default=Path("docs/images"), metavar="DIR")
    arguments = parser.parse_args()
    if unknown := set(arguments.experiments).difference(EXPERIMENTS):
        parser.error(f"choose among {', '.join(EXPERIMENTS)}, not {', '.join(unknown)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for chosen in arguments.experiments:
        run(chosen, arguments.out)

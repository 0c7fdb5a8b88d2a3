"""The harmonic ranking of a real worker: how soon after the last event it is true, and its cost.

HOPWATCH_DATA=... python -m benchmarks.live_ranking [GRAPH...]

Most of a graph is sent at once and the rest over half a minute, so that searches are under way.
"""

import json
import re
import time
from itertools import pairwise

import click
import numpy as np

from benchmarks import bench
from benchmarks.link_prediction import events_of
from benchmarks.nearby import get
from benchmarks.power_law import START
from benchmarks.streams import read_stream
from rig.waiting import wait_until
from sketches import TwoHopBalls
from stream_app.clock import SECOND, rfc3339
from stream_app.reading.records import encode_records

_TRICKLE_SECONDS = 30


def searching_seconds(worker):
    pattern = r'hopwatch_stage_duration_seconds_sum\{stage="ranking"\} (\S+)'
    return float(re.search(pattern, get(worker, "/metrics"))[1])


def follow(servers, edges):
    """`benchmarks.centrality` holds `exact_top`, the truth here, against NetworKit."""
    events, count = events_of(edges), max(len(np.unique(edges)) // 100, 100)
    events.time[:] = START + 60 * SECOND * np.arange(len(events))
    cuts = np.linspace(0.9 * len(events), len(events), _TRICKLE_SECONDS + 1).astype(int)
    with servers.pipeline(top=count) as pipeline:
        worker = pipeline.start().wait_for("ready")
        pipeline.send(encode_records(events[: cuts[0]]), partition=0)
        pipeline.rest()
        began, spent = time.monotonic(), searching_seconds(worker)
        for start, stop in pairwise(cuts):
            time.sleep(1)
            pipeline.send(encode_records(events[start:stop]), partition=0)
        sent, latest = time.monotonic(), rfc3339(int(events.time[-1]))

        def current():
            ranking = json.loads(get(worker, "/api/v1/top"))
            return ranking["harmonic_time"] == latest and ranking["harmonic"]

        found, now = wait_until(current), time.monotonic()
        share = (searching_seconds(worker) - spent) / (now - began)
    balls = TwoHopBalls()
    balls.add_edges(*edges)
    true = dict(balls.exact_top(count))
    return (
        f"top {count}: recall {np.mean([one['vertex'] in true for one in found]):.3f},"
        f" {now - sent:.1f} s after the last event; searches took {share:.1%} of the time"
    )


@click.command(help=__doc__)
@click.argument("graphs", nargs=-1)
def main(graphs):
    with bench.servers() as servers:
        for name in graphs or ("Enron", "Slashdot"):
            print(f"{name:<11}{follow(servers, read_stream(name))}", flush=True)


if __name__ == "__main__":
    main()

"""Under --keep, on ever new addresses: a worker, Redis and a state folder, ten times as long.

Each span is a power-law stream as long as --keep, among addresses of its own.
"""

import dataclasses
import time

import click
import pyarrow.compute as pc

from benchmarks import bench
from benchmarks.checkouts import launchers
from benchmarks.power_law import DAYS, power_law
from benchmarks.replay import bytes_in, replay, write
from stream_app.clock import DAY, SECOND
from stream_app.core.precompile import compile_kernels
from stream_app.events import Events
from stream_app.graph.expiry import Expiry
from stream_app.local.replay import Replay
from stream_app.reading.records import encode_records
from stream_app.settings import Settings

KEEP = f"{DAYS}d"


def span_of(number: int, count: int) -> Events:
    events = power_law(count, count // 10, seed=number)
    senders, recipients = (
        pc.binary_join_element_wise(str(number), ids, "")
        for ids in (events.sender, events.recipient)
    )
    times = events.time + number * DAYS * DAY
    return dataclasses.replace(events, sender=senders, recipient=recipients, time=times)


def pause(count: int) -> tuple[int, float]:
    """The edges at a boundary, and the seconds that it takes to cross it and gather the changes."""
    settings, later = Settings(keep=DAYS * DAY / SECOND), span_of(1, count)
    compile_kernels(settings)
    cut = later.time.searchsorted(Expiry(settings.keep).floor(int(later.time[count // 2])))
    run = Replay(settings)
    run.feed([span_of(0, count), later[:cut]])
    run.finish()
    run.partition.changes()
    edges, began = run.partition.counts.edges, time.monotonic()
    run.feed([later[cut : cut + 10]])
    assert run.partition.counts.edges < edges
    list(run.partition.index.pieces())
    return edges, time.monotonic() - began


@click.command(help=__doc__)
@click.option("--events", default=200_000, show_default=True, help="In each span.")
def main(events: int) -> None:
    with (
        bench.servers() as servers,
        servers.pipeline(keep=KEEP) as pipeline,
        launchers(None) as run,
    ):
        worker = pipeline.start().wait_for("ready")
        file, state = servers.folder / "span.csv", servers.folder / "state"
        for number in range(10):
            bench.fill(pipeline, list(encode_records(span_of(number, events), max_bytes=100_000)))
            status = pipeline.rest()
            write(file, span_of, number, events)
            replay(run["this"], file, "--state", state, "--keep", KEEP)
            print(
                f"span {number + 1:>2}: {status['edges']:>9,} edges, worker "
                f"{bench.megabytes(worker):.0f} MB, Redis {servers.redis_bytes() / 1e6:.1f} MB, "
                f"folder {bytes_in(state) / 1e6:.1f} MB",
                flush=True,
            )
    edges, seconds = pause(5 * events)
    print(f"Crossing a boundary with {edges:,} edges takes {seconds:.2f} s")


if __name__ == "__main__":
    main()

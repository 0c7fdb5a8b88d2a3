"""The whole pipeline's rate beside a Faust agent that does nothing, and its size in Redis.

Each run starts with the input topic full, and is timed from the moment the worker has its
partitions until `status` is at rest.
"""

import itertools
import json
import select
import subprocess
import sys
import time

import click

from benchmarks import bench
from benchmarks.checkouts import beside_option, launchers
from benchmarks.power_law import power_law
from rig.pipeline import HOPWATCH
from stream_app.demo.traffic import generate_traffic
from stream_app.events import Events
from stream_app.reading.records import encode_records

STREAMS = {
    "mail": lambda events: generate_traffic(people=3000, days=events // 14_000 + 1).events[:events],
    "power-law": lambda events: power_law(events, events // 10),
}
LAYOUTS = ("single", "packed")


def idle_agent_rate(pipeline) -> float:
    command = [sys.executable, "-m", "benchmarks.idle_agent"]
    arguments = [pipeline.settings.kafka, pipeline.topics.edges]
    return float(subprocess.run(command + arguments, capture_output=True, check=True).stdout)


def records_of(stream: Events, layout: str) -> list[bytes]:
    packed = list(encode_records(stream, max_bytes=100_000))
    return packed if layout == "packed" else [line for one in packed for line in one.splitlines()]


def drain(pipeline, events: Events, launcher=HOPWATCH) -> tuple[float, dict]:
    """The rate of a new worker, of this checkout or another, and the status that it leaves."""
    worker = pipeline.start(launcher=launcher)
    command = [*launcher, "status", "--wait", "--json"]  # each version reads its own state
    with subprocess.Popen(command, env=pipeline.environment, stdout=subprocess.PIPE) as waiter:
        try:
            worker.wait_for("ready")
            began = time.monotonic()
            while not select.select([waiter.stdout], [], [], 1)[0]:
                assert worker.process.poll() is None, worker.log
            seconds = time.monotonic() - began
            status = json.load(waiter.stdout)
        finally:
            waiter.kill()
    assert status["events"] == len(events), status
    return len(events) / seconds, status


@click.command(help=__doc__)
@click.option("--events", default=2_000_000, show_default=True)
@click.option("--only", "streams", type=click.Choice(STREAMS), multiple=True, default=list(STREAMS))
@click.option(
    "--layout",
    "layouts",
    type=click.Choice(LAYOUTS),
    multiple=True,
    default=LAYOUTS,
    help="One event a record, or 100 kB of them.",
)
@click.option("--partitions", "counts", multiple=True, default=[4], help="Repeatable.")
@beside_option
def main(events, streams, layouts, counts, beside) -> None:
    with bench.servers() as servers, launchers(beside) as commands:
        idle = None
        for name, layout in itertools.product(streams, layouts):
            stream = STREAMS[name](events)
            records = records_of(stream, layout)
            for count, checkout in itertools.product(counts, commands):
                with servers.pipeline(partitions=count) as pipeline:
                    bench.fill(pipeline, records)
                    empty = servers.redis_bytes()
                    rate, status = drain(pipeline, stream, commands[checkout])
                    peak = bench.peak_megabytes(pipeline.workers[0])
                    used = (servers.redis_bytes() - empty) / 1e6
                if idle is None:
                    with servers.pipeline() as pipeline:
                        bench.fill(pipeline, records_of(power_law(100_000, 10_000), "single"))
                        idle = idle_agent_rate(pipeline)
                    print(f"Faust agent that does nothing: {idle:,.0f} records/s")
                print(
                    f"{name}, {layout}, {count} partitions, {checkout}: "
                    f"{rate:,.0f} events/s, {rate / idle:.1f}x; worker at most {peak:,.0f} MB; "
                    f"{status['vertices']:,} vertices and {status['edges']:,} edges, "
                    f"{used:.1f} MB in Redis",
                    flush=True,
                )


if __name__ == "__main__":
    main()

"""The whole pipeline's rate beside a Faust agent that does nothing, and its size in Redis.

Each run starts with the input topic full, and is timed from the moment the worker has its
partitions until `status` is at rest.
"""

import subprocess
import sys
import time

import click

from benchmarks import bench
from benchmarks.power_law import power_law
from stream_app.demo.traffic import generate_traffic
from stream_app.events import Events
from stream_app.reading.records import encode_records
from stream_app.worker.status import watching


def streams(events: int) -> dict[str, Events]:
    mail = generate_traffic(people=3000, days=events // 14_000 + 1).events
    return {"generated mail": mail[:events], "power law": power_law(events, events // 10)}


def idle_agent_rate(pipeline) -> float:
    command = [sys.executable, "-m", "benchmarks.idle_agent"]
    arguments = [pipeline.settings.kafka, pipeline.topics.edges]
    return float(subprocess.run(command + arguments, capture_output=True, check=True).stdout)


def drain(pipeline, events: Events) -> tuple[float, dict]:
    with watching(pipeline.settings) as read:
        pipeline.start().wait_for("ready")
        began = time.monotonic()
        while not (status := read())["at_rest"]:
            time.sleep(0.1)
        seconds = time.monotonic() - began
    assert status["events"] == len(events), status
    return len(events) / seconds, status


@click.command(help=__doc__)
@click.option("--events", default=2_000_000, show_default=True)
@click.option("--only", default="", help="Run the streams whose name holds this.")
def main(events: int, only: str) -> None:
    with bench.servers() as servers:
        idle = None
        for name, stream in streams(events).items():
            if only not in name:
                continue
            packed = list(encode_records(stream, max_bytes=100_000))
            single = [line for record in packed for line in record.splitlines()]
            for layout, records in (("one event a record", single), ("packed", packed)):
                with servers.pipeline() as pipeline:
                    bench.fill(pipeline, records)
                    if idle is None:
                        idle = idle_agent_rate(pipeline)
                        print(f"Faust agent that does nothing: {idle:,.0f} records/s")
                    empty = servers.redis_bytes()
                    rate, status = drain(pipeline, stream)
                    used = servers.redis_bytes() - empty
                print(f"{name}, {layout}: {rate:,.0f} events/s, {rate / idle:.1f}x", flush=True)
            budget = 1000 * status["vertices"] + 100 * status["edges"]
            print(
                f"  {status['vertices']:,} vertices, {status['edges']:,} edges, "
                f"{status['bursts']:,} bursts; Redis holds {used / 1e6:.1f} MB, "
                f"{used / budget:.0%} of 1 KB a vertex plus 100 bytes an edge"
            )


if __name__ == "__main__":
    main()

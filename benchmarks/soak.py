"""Memory of a worker and of Redis while a fixed set of contacts keeps writing.

20,000 vertices use 200,000 edges, all seen in the first minute. Event time runs 60 times as fast
as the clock, so that windows fill and expire throughout.
"""

import dataclasses
import time

import click
import numpy as np

from benchmarks import bench
from benchmarks.checkouts import beside_option, launchers
from benchmarks.power_law import START, power_law
from stream_app.broker import kafka
from stream_app.clock import SECOND
from stream_app.reading.records import encode_records

SPEED = 60
TICKS = 10


def soak(launcher: list[str], rate: int, minutes: int) -> None:
    contacts, size = power_law(200_000, 20_000), rate // TICKS
    with (
        bench.servers() as servers,
        servers.pipeline() as pipeline,
        kafka.open_producer(pipeline.settings) as producer,
    ):
        worker = pipeline.start(launcher=launcher).wait_for("ready")
        began = time.monotonic()
        for tick in range(minutes * 60 * TICKS):
            time.sleep(max(began + tick / TICKS - time.monotonic(), 0))
            numbers = np.arange(tick * size, (tick + 1) * size)
            times = START + numbers * SPEED * SECOND // rate
            events = dataclasses.replace(contacts[numbers % len(contacts)], time=times)
            for record in encode_records(events):
                producer.send(pipeline.topics.edges, record, partition=tick % 4)
            if (tick + 1) % (60 * TICKS) == 0:
                status = pipeline.status()
                print(
                    f"minute {(tick + 1) // (60 * TICKS):>2}: {status['events']:>9,} events, "
                    f"{status['bursts']:>6,} bursts, worker {bench.megabytes(worker):.0f} MB, "
                    f"Redis {servers.redis_bytes() / 1e6:.1f} MB",
                    flush=True,
                )


@click.command(help=__doc__)
@click.option("--rate", default=5000, show_default=True)
@click.option("--minutes", default=10, show_default=True)
@beside_option
def main(rate: int, minutes: int, beside: str | None) -> None:
    with launchers(beside) as commands:
        for name, launcher in commands.items():
            print(name)
            soak(launcher, rate, minutes)


if __name__ == "__main__":
    main()

"""On a large graph: memory, the time to recover after a kill, and the share of 2 and 3 workers."""

import re
import time

import click

from benchmarks import bench
from benchmarks.checkouts import beside_option, launchers
from benchmarks.pipeline import drain
from benchmarks.power_law import power_law
from stream_app.events import Events
from stream_app.reading.records import encode_records

PARTITIONS = 6


def share_of(worker) -> tuple[int, float]:
    """The partitions that it holds, and the seconds that its last load took."""
    parts, seconds = re.findall(r"partitions \[(.*)\].* in (\S+) s", worker.log)[-1]
    return len(re.findall(r"\d+", parts)), float(seconds)


def measure(servers, pipeline, events: Events, launcher: list[str], workers: int) -> None:
    rate, status = drain(pipeline, events, launcher)
    [first] = pipeline.workers
    time.sleep(4)
    peak, after = bench.peak_megabytes(first), bench.megabytes(first)
    print(f"  {status['vertices']:,} vertices and {status['edges']:,} edges, {rate:,.0f} events/s")
    print(f"  Worker: {peak:,.0f} MB at its peak, {after:,.0f} MB after it")
    print(f"  Redis: {servers.redis_bytes() / 1e6:,.0f} MB")
    first.kill()
    began, group = time.monotonic(), []
    for count in range(1, workers + 1):
        group.append(pipeline.start(launcher=launcher).wait_for("ready"))
        if count == 1:
            seconds, loading = time.monotonic() - began, share_of(group[0])[1]
            print(f"  Recovery: {seconds:.1f} s from the kill, {loading} s of it loading")
        while {share_of(worker)[0] for worker in group} != {PARTITIONS // count}:
            time.sleep(0.2)
        time.sleep(4)
        print(f"  Workers: {count};", *(f"{bench.megabytes(one):,.0f} MB" for one in group))


@click.command(help=__doc__)
@click.option("--vertices", default=1_000_000, show_default=True, help="With ten events each.")
@click.option("--workers", type=click.IntRange(1, 3), default=3, show_default=True)
@beside_option
def main(vertices: int, workers: int, beside: str | None) -> None:
    events = power_law(10 * vertices, vertices)
    records = list(encode_records(events, max_bytes=100_000))
    with bench.servers() as servers, launchers(beside) as commands:
        for name, launcher in commands.items():
            print(name, flush=True)
            with servers.pipeline(partitions=str(PARTITIONS)) as pipeline:
                bench.fill(pipeline, records)
                measure(servers, pipeline, events, launcher, workers)


if __name__ == "__main__":
    main()

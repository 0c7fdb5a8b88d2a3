"""On a large graph: memory, the time to recover after a kill, and the share of 2 and 3 workers."""

import json
import re
import subprocess
import time
from pathlib import Path

import click

from benchmarks import bench
from benchmarks.checkouts import beside_option, launchers
from benchmarks.power_law import power_law
from stream_app.reading.records import encode_records

PARTITIONS = 6


def share_of(worker) -> tuple[int, float]:
    """The partitions that it holds, and the seconds that its last load took."""
    parts, seconds = re.findall(r"partitions \[(.*)\].* in (\S+) s", worker.log)[-1]
    return len(re.findall(r"\d+", parts)), float(seconds)


def peak_megabytes(worker) -> float:
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def at_rest(pipeline, launcher: list[str]) -> dict:
    """By the checkout's own `status`, which knows its worker's state."""
    command = [*launcher, "status", "--wait", "--timeout", "3600", "--json"]
    done = subprocess.run(command, env=pipeline.environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def measure(servers, pipeline, launcher: list[str], workers: int) -> None:
    first = pipeline.start(launcher=launcher).wait_for("ready")
    began = time.monotonic()
    status = at_rest(pipeline, launcher)
    rate = status["events"] / (time.monotonic() - began)
    time.sleep(4)
    print(
        f"  {status['vertices']:,} vertices and {status['edges']:,} edges at {rate:,.0f} events/s\n"
        f"  Worker: {peak_megabytes(first):,.0f} MB at its peak, {bench.megabytes(first):,.0f} MB "
        f"after it. Redis: {servers.redis_bytes() / 1e6:,.0f} MB"
    )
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
    records = list(encode_records(power_law(10 * vertices, vertices), max_bytes=100_000))
    with bench.servers() as servers, launchers(beside) as commands:
        for name, launcher in commands.items():
            print(name, flush=True)
            with servers.pipeline(partitions=str(PARTITIONS)) as pipeline:
                bench.fill(pipeline, records)
                measure(servers, pipeline, launcher, workers)


if __name__ == "__main__":
    main()

"""`hopwatch replay` of a power-law CSV file at two sizes, beside the datasketch loop.

The command is timed whole, start-up included. The loop does the balls alone, on 200,000 edges
that are already in memory.
"""

import multiprocessing
import os
import subprocess
import tempfile
import time
from pathlib import Path

import click
import pyarrow as pa
import pyarrow.csv

from benchmarks.power_law import power_law
from benchmarks.streams import generated_stream
from benchmarks.update import datasketch_balls
from rig.pipeline import HOPWATCH


def write(file: Path, count: int) -> None:
    events = power_law(count, count // 10)
    columns = {"sender": events.sender, "recipient": events.recipient, "time": events.time // 1000}
    pyarrow.csv.write_csv(pa.table(columns), file, pyarrow.csv.WriteOptions(quoting_style="none"))


def replay(file: Path, count: int) -> tuple[float, float]:
    """Events a second, and the peak of memory in GB."""
    # A child's peak counts its parent's memory at the fork, so the parent must stay small.
    writer = multiprocessing.Process(target=write, args=(file, count))
    writer.start()
    writer.join()
    began = time.monotonic()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([*HOPWATCH, "replay", file, "--json"], **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return count / (time.monotonic() - began), usage.ru_maxrss * 1024 / 1e9


def loop_rate() -> float:
    pairs = generated_stream(20_000, 200_000).T.tolist()
    began = time.monotonic()
    datasketch_balls(pairs)
    return len(pairs) / (time.monotonic() - began)


@click.command(help=__doc__)
@click.option("--events", default=10_000_000, show_default=True)
def main(events: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "events.csv"
        replay(file, 10_000)  # fills numba's cache
        runs = {count: replay(file, count) for count in (events // 10, events)}
    loop = loop_rate()
    print(f"Python loop over datasketch: {loop:,.0f} edges/s")
    for count, (rate, peak) in runs.items():
        print(f"{count:,} events: {rate:,.0f} events/s, {rate / loop:.1f}x, {peak:.2f} GB")
    print(f"An event costs {runs[events // 10][0] / runs[events][0]:.2f}x as much at full size")


if __name__ == "__main__":
    main()

"""`hopwatch replay` of a 20-line file and of a power-law one, with and without --state.

The command is timed whole, start-up included. The baseline loop over datasketch does the balls
alone, on 200,000 edges that are already in memory.
"""

import multiprocessing
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import click
import pyarrow as pa
import pyarrow.csv

from benchmarks.checkouts import HERE, beside_option, launchers
from benchmarks.power_law import power_law

SMALL = HERE / "tests/reading/inputs/same/clean.csv"


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def write(file: Path, make, *arguments) -> None:
    """In a process of its own: a child's peak counts its parent's memory at the fork."""

    def work() -> None:
        events = make(*arguments)
        table = pa.table(
            {"sender": events.sender, "recipient": events.recipient, "time": events.time // 1000}
        )
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(quoting_style="none"))

    writer = multiprocessing.get_context("fork").Process(target=work)
    writer.start()
    writer.join()
    assert writer.exitcode == 0


def replay(launcher: list[str], *arguments) -> Cost:
    began = time.monotonic()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([*launcher, "replay", *arguments, "--json"], **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, process.args
    return Cost(time.monotonic() - began, usage.ru_maxrss * 1024 / 1e9)


def bytes_in(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.iterdir())


def loop_rate() -> float:
    from benchmarks.streams import generated_stream  # they would add to every child's peak
    from benchmarks.update import datasketch_balls

    pairs = generated_stream(20_000, 200_000).T.tolist()
    began = time.monotonic()
    datasketch_balls(pairs)
    return len(pairs) / (time.monotonic() - began)


def show(title: str, costs: dict[str, Cost]) -> None:
    print(title)
    for name, cost in costs.items():
        print(f"  {name}: {cost.seconds:.2f} s, {cost.gigabytes:.2f} GB")
    if len(costs) > 1:
        other, this = costs.values()
        share = this.gigabytes / other.gigabytes
        print(f"  {other.seconds / this.seconds:.2f}x as fast, in {share:.0%} of the memory")


@click.command(help=__doc__)
@click.option("--vertices", default=1_000_000, show_default=True, help="With ten events each.")
@beside_option
def main(vertices: int, beside: str | None) -> None:
    count = 10 * vertices
    with tempfile.TemporaryDirectory() as name, launchers(beside) as commands:
        file, state = Path(name) / "events.csv", Path(name) / "state"
        write(file, power_law, 200_000, 2000)
        for command in commands.values():  # fills numba's cache
            replay(command, SMALL)
            replay(command, file, "--state", state)
            shutil.rmtree(state)
        rounds = [[replay(command, SMALL) for command in commands.values()] for _ in range(5)]
        medians = map(statistics.median_low, zip(*rounds, strict=True))
        show("20 lines, median of 5", dict(zip(commands, medians, strict=True)))

        write(file, power_law, count, vertices)
        plain = {name: replay(command, file) for name, command in commands.items()}
        show(f"{count:,} events", plain)
        stored, sizes = {}, []
        for name, command in commands.items():
            stored[name] = replay(command, file, "--state", state)
            sizes.append(f"{name} {bytes_in(state) / 1e9:.2f} GB")
            shutil.rmtree(state)
        show(f"{count:,} events, --state (folder: {', '.join(sizes)})", stored)
    rate, loop = count / plain["this"].seconds, loop_rate()
    print(f"{rate:,.0f} events/s, {rate / loop:.1f}x a loop over datasketch at {loop:,.0f} edges/s")


if __name__ == "__main__":
    main()

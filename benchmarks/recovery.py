"""On a large graph: the time to recover after a kill, and the memory of 1, 2 and 3 workers."""

import re
import time

import click

from benchmarks import bench
from benchmarks.pipeline import drain
from benchmarks.power_law import power_law
from stream_app.reading.records import encode_records


def share_of(worker) -> tuple[int, float]:
    """The partitions that it holds, and the seconds that its last load took."""
    parts, seconds = re.findall(r"partitions \[(.*)\].* in (\S+) s", worker.log)[-1]
    return len(re.findall(r"\d+", parts)), float(seconds)


@click.command(help=__doc__)
@click.option("--vertices", default=1_000_000, show_default=True)
def main(vertices: int) -> None:
    events = power_law(10 * vertices, vertices)
    with bench.servers() as servers, servers.pipeline(partitions="6") as pipeline:
        bench.fill(pipeline, list(encode_records(events, max_bytes=100_000)))
        rate, status = drain(pipeline, events)
        print(
            f"{status['vertices']:,} vertices and {status['edges']:,} edges at {rate:,.0f} "
            f"events/s: worker {bench.megabytes(pipeline.workers[0]):,.0f} MB, "
            f"Redis {servers.redis_bytes() / 1e6:,.0f} MB"
        )
        pipeline.workers[0].kill()
        began, workers = time.monotonic(), []
        for count in (1, 2, 3):
            workers.append(pipeline.start().wait_for("ready"))
            if count == 1:
                print(
                    f"Recovery: {time.monotonic() - began:.1f} s from the kill, "
                    f"{share_of(workers[0])[1]} s of it loading"
                )
            while {share_of(worker)[0] for worker in workers} != {6 // count}:
                time.sleep(0.2)
            time.sleep(4)
            print(f"Workers: {count};", *(f"{bench.megabytes(one):,.0f} MB" for one in workers))


if __name__ == "__main__":
    main()

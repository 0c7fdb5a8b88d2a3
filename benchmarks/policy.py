"""How long the policy service takes to answer ordinary requests that come at a steady rate.

Generated mail gives the history and, under today's date, the requests. Each is timed from the
moment that it was due, so one that waits behind another counts in full. The baseline is a server
in the same Python that answers DUNNO to everything.
"""

import asyncio
import itertools
import math
import multiprocessing
import select
import socket
import statistics
import tempfile
import time
from collections import deque
from pathlib import Path

import click

from benchmarks import bench
from rig.pipeline import write_csv
from rig.policy import requests_of
from rig.streams import rows_of
from rig.watch import Watching, policy_port_of
from stream_app import clock
from stream_app.demo.servers import LOOPBACK
from stream_app.demo.traffic import generate_traffic

DAYS = 30
CONNECTIONS = 100
"""Postfix's default limit of processes, each of which has a connection."""
FLAGS = ("--local-domain", "example.org", "--policy-port", "0")


def workload(count: int):
    """The history, and the requests of the days after it."""
    start = clock.now() - (DAYS + 1) * clock.DAY
    traffic = generate_traffic(people=3000, days=DAYS + 5, start=start)
    cut = int(traffic.events.time.searchsorted(start + DAYS * clock.DAY))
    rows = (row for row in rows_of(traffic.events[cut:]) if row[0] not in traffic.spammers)
    messages = itertools.groupby(rows, key=lambda row: (row[0], row[2]))
    requests = itertools.chain.from_iterable(
        requests_of(sender * sender.endswith("@example.org"), [r for _, r, _ in some], sender)
        for (sender, _), some in messages
    )
    return traffic.events[:cut], list(itertools.islice(requests, count))


def measure(name: str, port: int, requests: list[bytes], rate: int) -> None:
    free = deque(socket.create_connection((LOOPBACK, port)) for _ in range(CONNECTIONS))
    due_at, seconds, stopped = {}, [], 0
    began = time.perf_counter()
    while len(seconds) < len(requests):
        sent = len(seconds) + len(due_at)
        due = began + sent / rate if free and sent < len(requests) else math.inf
        if (wait := due - time.perf_counter()) <= 0:
            free[0].sendall(requests[sent])
            due_at[free.popleft()] = due
            continue
        for connection in select.select(due_at, [], [], min(wait, 1))[0]:
            stopped += b"DUNNO" not in connection.recv(4096)
            seconds.append(time.perf_counter() - due_at.pop(connection))
            free.append(connection)
    cuts = statistics.quantiles(seconds, n=1000)
    figures = ", ".join(f"p{at / 10:g} {1000 * cuts[at - 1]:.2f} ms" for at in (500, 900, 990, 999))
    print(f"{name}: {figures}; {len(requests):,} requests, {stopped} stopped", flush=True)


def answer_everything(listener: socket.socket) -> None:
    async def converse(reader, writer):
        while not reader.at_eof():
            await reader.readuntil(b"\n\n")
            writer.write(b"action=DUNNO\n\n")

    async def serve():
        asyncio.get_running_loop().set_exception_handler(lambda *_: None)
        await (await asyncio.start_server(converse, sock=listener)).serve_forever()

    asyncio.run(serve())


@click.command(help=__doc__)
@click.option("--rate", default=1000, show_default=True, help="Requests a second.")
@click.option("--seconds", default=15, show_default=True)
@click.option("--workers/--no-workers", default=True, help="Also measure a worker.")
def main(rate: int, seconds: int, workers: bool) -> None:
    history, requests = workload(rate * seconds)
    with socket.create_server((LOOPBACK, 0)) as listener:
        idle = multiprocessing.Process(target=answer_everything, args=(listener,), daemon=True)
        idle.start()
        measure("a server that does nothing", listener.getsockname()[1], requests, rate)
        idle.kill()
    with tempfile.TemporaryDirectory() as name:
        file = write_csv(history, Path(name, "history.csv"))
        with Watching(Path(name), *FLAGS) as watching:
            watching.ask("replay", file, *FLAGS[:2])
            port = policy_port_of(watching.start())
            time.sleep(3)
            measure("watch", port, requests, rate)
        if workers:
            with bench.servers() as servers, servers.pipeline() as pipeline:
                port = policy_port_of(pipeline.start(*FLAGS))
                pipeline.ask("publish", file)
                pipeline.rest()
                time.sleep(3)
                measure("a worker", port, requests, rate)


if __name__ == "__main__":
    main()

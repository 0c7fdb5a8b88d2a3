"""Random faults under load, on three Kafka brokers, a Redis Cluster of six and three workers.

Faults come in waves: a broker, two shards of Redis and a worker, each at a random moment. The next
wave comes once the victims are back and the pipeline has moved on. After each round of 20 faults,
the counts, the alert ids and the ranking must equal a replay's, and no worker may have ended
unasked. Round N has the seed SEED + N, so `--seed 3 --faults 20` runs the fourth round alone. A
seed fixes the mail and the faults, though not how the processes race.
"""

import random
import shutil
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np

from benchmarks import mishaps
from rig.kafka_cluster import KafkaCluster
from rig.pipeline import Pipeline, running
from rig.redis import RedisCluster
from rig.streams import random_stream
from rig.waiting import PATIENCE, wait_until
from stream_app.broker import kafka
from stream_app.configuration import load_settings
from stream_app.core.precompile import compile_kernels
from stream_app.errors import HopwatchError
from stream_app.events import Events
from stream_app.reading.records import encode_records

WORKERS, PARTITIONS = 3, 6
ROUND, WAVE = 20, 4
MESSAGES_A_WAVE, SECONDS_A_WAVE = 1500, 15


@dataclass
class Servers:
    brokers: KafkaCluster
    redis: RedisCluster
    folder: Path


class Round:
    """A pipeline of its own, on the servers that all rounds share."""

    def __init__(self, servers: Servers, pipeline: Pipeline, threads: ThreadPoolExecutor) -> None:
        self._pipeline, self._threads = pipeline, threads
        self._brokers = [mishaps.Broker(servers.brokers, number) for number in range(3)]
        self._shards = list(map(mishaps.Shard, servers.redis.shards))
        self._workers = [mishaps.Worker(pipeline) for _ in range(WORKERS)]

    def run(self, seed: int, count: int) -> Counter[str]:
        chance, struck = random.Random(seed), Counter[str]()
        waves = [self._draw(chance)[: count - done] for done in range(0, count, WAVE)]
        events = random_stream(seed, people=3000, count=MESSAGES_A_WAVE * len(waves))
        shares = np.array_split(np.arange(len(events)), len(waves))
        self._await(lambda status: status["workers"] == WORKERS)
        with kafka.open_producer(self._pipeline.settings) as producer:
            for faults, share in zip(waves, shares, strict=True):
                click.echo(f"{time.strftime('%X')}   {', '.join(f.name for f in faults)}")
                self._wave(faults, producer, events[share])
                self._await(lambda status, sent=share[0]: status["events"] > sent)
                struck.update(fault.name for fault in faults)
        self._await(lambda status: status["at_rest"] and status["workers"] == WORKERS)
        self._pipeline.assert_equals_replay(events)
        ended = [one for worker in self._workers for one in worker.ended]
        assert not ended, "".join(f"\n{one.log_file} ended:\n{one.log[-1000:]}" for one in ended)
        return struck

    def _draw(self, chance: random.Random) -> list[mishaps.Fault]:
        """Kafka keeps its quorum. Redis may lose it for a while, and then refuses all."""
        one, other = chance.sample(self._shards, 2)
        groups = [self._brokers, self._workers, [one], [other]]
        return [mishaps.draw(chance, victims) for victims in groups]

    def _wave(self, faults: list[mishaps.Fault], producer, events: Events) -> None:
        records, over = list(encode_records(events, max_bytes=4000)), threading.Event()

        def send() -> None:
            for number, record in enumerate(records):
                topic = self._pipeline.topics.edges
                producer.send(topic, record, partition=number % PARTITIONS).get(PATIENCE)
                over.wait(SECONDS_A_WAVE / len(records))

        sending = self._threads.submit(send)
        try:
            list(self._threads.map(mishaps.Fault.run, faults))
        finally:
            over.set()
        sending.result()

    def _await(self, condition) -> None:
        def holds() -> bool:
            for worker in self._workers:
                worker.supervise()
            with suppress(HopwatchError):
                if condition(self._pipeline.status()):
                    return True
            time.sleep(0.5)
            return False

        wait_until(holds, explain=lambda: f"{self._pipeline.status()}\n{self._pipeline.logs()}")


def run_round(
    servers: Servers, threads: ThreadPoolExecutor, seed: int, count: int, keep: str | None
) -> Counter[str]:
    flags = {"kafka": servers.brokers.address, "redis": servers.redis.url, "prefix": f"seed-{seed}"}
    flags |= {"port": 0, "partitions": PARTITIONS, "session_timeout": "4s", "warm_up": "0s"}
    flags |= {"keep": keep}
    settings, folder = load_settings(flags, {}, None), servers.folder / f"seed-{seed}"
    folder.mkdir()
    kafka.ensure_topics(settings)
    compile_kernels(settings)  # once, and not in each worker
    with running(settings, folder) as pipeline:
        struck = Round(servers, pipeline, threads).run(seed, count)
        status = pipeline.status()
        losses = sum(worker.log.count("starting again") for worker in pipeline.workers)
    click.echo(
        f"seed {seed}: {count} faults, {status['events']:,} events, {status['alerts']:,} alerts, "
        f"{losses} restarts of workers by themselves: equal to replay"
    )
    return struck


@click.command(help=__doc__)
@click.option("--seed", default=0, show_default=True, help="Of the first round.")
@click.option("--faults", default=200, show_default=True, type=click.IntRange(1))
@click.option("--keep", help="For the workers, as in 2d. A round is about 30 days of mail.")
def main(seed: int, faults: int, keep: str | None) -> None:
    folder, began, struck = Path(tempfile.mkdtemp()), time.monotonic(), Counter[str]()
    click.echo(f"The logs are in {folder}, and stay there if a round fails.")
    options = {"persistent": False, "appendonly": "yes", "cluster_node_timeout": 3000}
    with (
        ThreadPoolExecutor(WAVE + 1) as threads,  # a server dies with the thread that started it
        KafkaCluster(folder / "kafka") as brokers,
        RedisCluster(folder / "redis", replicas=True, **options) as redis,
    ):
        servers = Servers(brokers, redis, folder)
        for number, done in enumerate(range(0, faults, ROUND)):
            struck += run_round(servers, threads, seed + number, min(ROUND, faults - done), keep)
    shutil.rmtree(folder)
    for name, count in sorted(struck.items()):
        click.echo(f"{count:>4}  {name}")
    minutes = (time.monotonic() - began) / 60
    click.echo(f"{struck.total()} faults in {minutes:.0f} minutes; every round equals its replay.")


if __name__ == "__main__":
    main()

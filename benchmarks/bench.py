"""Apache Kafka, the system's Redis and real workers, for the pipeline's benchmarks."""

import asyncio
import re
import tempfile
import uuid
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil
from aiokafka import AIOKafkaProducer

from rig.kafka import Kafka
from rig.pipeline import running
from rig.redis import Redis
from stream_app.broker import kafka
from stream_app.configuration import load_settings


@dataclass
class Servers:
    broker: Kafka
    redis: Redis
    folder: Path

    @contextmanager
    def pipeline(self, **flags):
        """New topics and an empty Redis."""
        self.redis.client().flushall()
        flags |= {"kafka": self.broker.address, "redis": self.redis.url, "port": 0}
        settings = load_settings(flags | {"prefix": uuid.uuid4().hex[:8]}, {}, None)
        kafka.ensure_topics(settings)
        with running(settings, self.folder) as pipeline:
            yield pipeline

    def redis_bytes(self) -> int:
        memory = self.redis.client().info("memory")
        return memory["used_memory"] - memory["mem_clients_normal"]


@contextmanager
def servers():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Kafka(folder / "kafka") as broker, Redis(folder / "redis") as redis:
            yield Servers(broker, redis, folder)


def fill(pipeline, records: list[bytes]) -> None:
    """Write the records in order, a batch of about 100 kB to each partition in turn."""

    async def send() -> None:
        connection = kafka.connection(pipeline.settings)
        async with AIOKafkaProducer(**connection, max_batch_size=128_000) as producer:
            waiting, turn = iter(records), 0
            record = next(waiting, None)
            while record is not None:
                batch = producer.create_batch()
                while record is not None and batch.append(key=None, value=record, timestamp=None):
                    record = next(waiting, None)
                partition = turn % pipeline.settings.partitions
                await (await producer.send_batch(batch, pipeline.topics.edges, partition=partition))
                turn += 1

    asyncio.run(send())


def peak_megabytes(worker) -> float:
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def megabytes(worker) -> float:
    return psutil.Process(worker.process.pid).memory_info().rss / 1e6

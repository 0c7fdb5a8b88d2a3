"""Whatever is killed, frozen or lost under load, the results are those of a replay."""

import dataclasses
import signal
import sys
import threading
import time
from contextlib import contextmanager

import pytest
from kafka import KafkaAdminClient, TopicPartition

from rig.kafka import Kafka
from rig.pipeline import records_of, running
from rig.redis import Redis, RedisCluster
from rig.waiting import wait_until
from stream_app.broker import kafka
from stream_app.reading.records import encode_records
from stream_app.stores.redis import RedisStore
from tests.pipeline import crashing

pytestmark = pytest.mark.system


@pytest.fixture
def settings(settings):
    return dataclasses.replace(
        settings, session_timeout=3, given=settings.given | {"session_timeout"}
    )


class Load:
    """Sends the traffic in order, slowly enough to last until the faults are over."""

    def __init__(self, pipeline, events, seconds):
        self.records = list(encode_records(events, max_bytes=8000))
        self.pipeline, self.pause = pipeline, seconds / len(self.records)
        self.hurry = threading.Event()

    def send(self):
        settings = self.pipeline.settings
        with kafka.open_producer(settings) as producer:
            for number, record in enumerate(self.records):
                producer.send(self.pipeline.topics.edges, record, partition=number % 4).get(120)
                self.hurry.wait(self.pause)


@contextmanager
def load(pipeline, events, seconds):
    kafka.ensure_topics(pipeline.settings)
    sender = Load(pipeline, events, seconds)
    thread = threading.Thread(target=sender.send, daemon=True)
    thread.start()
    try:
        yield
    finally:
        sender.hurry.set()
    thread.join()
    pipeline.assert_equals_replay(events)


def wait_for_progress(pipeline):
    before = pipeline.status()["events"]
    wait_until(lambda: pipeline.status()["events"] > before, explain=pipeline.logs)


def wait_for_workers(pipeline, count):
    def shared():
        status = pipeline.status()
        return (status["workers"], status["unowned_partitions"]) == (count, 0)

    wait_until(shared, explain=pipeline.logs)


def test_an_error_in_a_stage_and_a_crash_at_each_step_of_a_checkpoint(pipeline, traffic):
    with load(pipeline, traffic, 50):
        worker = pipeline.start(launcher=[sys.executable, "-m", crashing.__name__, "raises"])
        assert worker.process.wait(120) == 1
        assert "ZeroDivisionError" in worker.log
        for step in crashing.STEPS:
            worker = pipeline.start(launcher=[sys.executable, "-m", crashing.__name__, step])
            assert worker.process.wait(120) == crashing.CRASHED, worker.log
        pipeline.start()


def test_workers_come_go_and_are_killed(pipeline, traffic):
    first = pipeline.start().wait_for("ready")
    with load(pipeline, traffic, 60):
        wait_for_progress(pipeline)
        second, third = pipeline.start(), pipeline.start()
        wait_for_workers(pipeline, 3)
        wait_for_progress(pipeline)
        first.signal(signal.SIGTERM)
        assert first.process.wait(10) == 0
        wait_for_workers(pipeline, 2)
        wait_for_progress(pipeline)
        second.kill()
        wait_for_workers(pipeline, 1)
    assert third.process.poll() is None


def test_a_frozen_worker_writes_nothing_when_it_wakes(pipeline, traffic):
    frozen = pipeline.start().wait_for("ready")
    store = RedisStore(pipeline.settings)
    with load(pipeline, traffic, 30):
        wait_for_progress(pipeline)
        frozen.signal(signal.SIGSTOP)
        other = pipeline.start().wait_for("ready: partitions [0, 1, 2, 3]")
    pipeline.rest()
    other.signal(signal.SIGSTOP)  # so that any write must be the sleeper's

    def stored():
        keys = store.client.keys(f"{pipeline.settings.prefix}:*")
        return {key: store.client.dump(key) for key in keys if not key.endswith(b"owner")}

    time.sleep(0.2)
    before = stored()
    frozen.signal(signal.SIGCONT)
    time.sleep(1)
    assert stored() == before
    other.signal(signal.SIGCONT)
    wait_for_workers(pipeline, 2)
    pipeline.assert_equals_replay(traffic)


def test_more_workers_than_partitions_and_one_event_a_record(settings, tmp_path, traffic):
    with closing_admin(settings) as admin:
        admin.create_topics(
            {f"{settings.prefix}.edges": {"num_partitions": 5, "replication_factor": 1}}
        )
    with running(dataclasses.replace(settings, partitions=2), tmp_path) as pipeline:
        workers = [pipeline.start() for _ in range(3)]
        wait_until(
            lambda: any("partitions []" in worker.log for worker in workers), explain=pipeline.logs
        )
        pipeline.send(records_of(traffic))
        pipeline.assert_equals_replay(traffic)
        assert all(worker.process.poll() is None for worker in workers)


@contextmanager
def closing_admin(settings):
    admin = KafkaAdminClient(**kafka.connection(settings))
    yield admin
    admin.close()


def test_redis_down_for_30_seconds_then_full(settings, tmp_path, traffic):
    with (
        Redis(tmp_path / "redis", persistent=True) as redis,
        running(dataclasses.replace(settings, redis=redis.url), tmp_path) as pipeline,
    ):
        worker = pipeline.start().wait_for("ready")
        with load(pipeline, traffic, 60):
            wait_for_progress(pipeline)
            redis.kill()
            time.sleep(30)
            assert f"cannot reach Redis at {redis.address}" in worker.log
            redis.start()
            wait_for_progress(pipeline)
            redis.limit_memory(1)
            worker.wait_for("maxmemory")
            time.sleep(2)
            redis.limit_memory(0)
        redis.kill()
        worker.signal(signal.SIGTERM)
        assert worker.process.wait(10) == 0


def test_redis_back_with_old_data_then_with_none(settings, tmp_path, traffic):
    with (
        Redis(tmp_path / "redis") as redis,
        running(dataclasses.replace(settings, redis=redis.url), tmp_path) as pipeline,
    ):
        worker = pipeline.start().wait_for("ready")
        with load(pipeline, traffic, 10):
            wait_for_progress(pipeline)
            redis.client().save()
            wait_for_progress(pipeline)
            wait_for_progress(pipeline)
            redis.kill()
            redis.start()
            worker.wait_for("starting again")
        redis.client().flushall()
        worker.wait_for("starting again", times=2)
        pipeline.assert_equals_replay(traffic)


def test_a_redis_cluster(settings, tmp_path, traffic):
    with (
        RedisCluster(tmp_path / "cluster") as cluster,
        running(dataclasses.replace(settings, redis=cluster.url), tmp_path) as pipeline,
    ):
        pipeline.start(), pipeline.start()
        wait_for_workers(pipeline, 2)
        with load(pipeline, traffic, 10):
            wait_for_progress(pipeline)
            cluster.nodes[1].kill()
            time.sleep(2)
            cluster.nodes[1].start()
            wait_until(cluster.is_formed)
        assert all(node.client().dbsize() for node in cluster.nodes)
        assert pipeline.ask("query", "top")["top"] == pipeline.read(pipeline.topics.top)[-1]["top"]


def test_the_broker_restarts_and_later_no_longer_has_the_offsets(settings, tmp_path, traffic):
    with (
        Kafka(tmp_path / "kafka") as broker,
        running(dataclasses.replace(settings, kafka=broker.address), tmp_path) as pipeline,
    ):
        worker = pipeline.start().wait_for("ready")
        with load(pipeline, traffic, 30):
            wait_for_progress(pipeline)
            broker.kill()
            time.sleep(3)
            broker.start()
        worker.kill()

        with closing_admin(pipeline.settings) as admin:
            admin.delete_records({TopicPartition(pipeline.topics.by_vertex, 1): 2})
        client = RedisStore(pipeline.settings).client
        client.delete(*client.keys(f"{settings.prefix}:*"))
        refused = pipeline.run("worker")
        assert refused.returncode == 1
        assert f"needs offset 0 of {pipeline.topics.by_vertex} partition 1" in refused.stderr
        assert "Traceback" not in refused.stderr

        # Starting afresh, as the guarantees page describes it.
        client.delete(*client.keys(f"{settings.prefix}:*"))
        with closing_admin(pipeline.settings) as admin:
            admin.delete_topics([pipeline.topics.by_vertex, pipeline.topics.merges])
        pipeline.start().wait_for("ready")
        pipeline.assert_equals_replay(traffic)

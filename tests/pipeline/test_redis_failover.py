"""Redis fails over under load and loses writes, and the results are still those of a replay."""

from contextlib import suppress

import numpy as np
import pytest

from rig.pipeline import changed, running
from rig.redis import RedisCluster, RedisSentinels
from rig.streams import random_stream
from rig.waiting import wait_until
from stream_app.errors import HopwatchError
from stream_app.reading.records import encode_records

pytestmark = pytest.mark.system


def send(pipeline, events):
    pipeline.send(encode_records(events, max_bytes=50_000), partition=0)


def await_events(pipeline, count):
    def stored():
        with suppress(HopwatchError):
            return pipeline.status()["events"] >= count

    wait_until(stored, explain=pipeline.logs)


def thirds(events):
    """Cut between two times, so that a pause makes no event late."""
    cuts = np.searchsorted(events.time, events.time[[len(events) // 3, -len(events) // 3]])
    return [events[some] for some in np.split(np.arange(len(events)), cuts)]


def test_one_shard_of_a_cluster_loses_writes_that_another_worker_has_read(settings, tmp_path):
    first, second, third = thirds(events := random_stream(1, people=500, count=1500))
    with RedisCluster(tmp_path / "redis", replicas=True, persistent=False) as cluster:
        settings = changed(settings, redis=cluster.url, partitions=2, warm_up=0, session_timeout=3)
        shards = [cluster.shard_of(f"{{{part}}}") for part in range(2)]
        assert shards[0] != shards[1]
        with running(settings, tmp_path) as pipeline:
            workers = [pipeline.start(), pipeline.start()]
            send(pipeline, first)
            wait_until(lambda: pipeline.rest()["workers"] == 2)
            primary, replica = shards[1]
            replica.fall_behind()
            send(pipeline, second)
            await_events(pipeline, len(first) + len(second))
            pipeline.rest()
            primary.kill()
            cluster.promote(replica, "TAKEOVER")
            send(pipeline, third)
            for worker in workers:
                worker.wait_for("starting again")
            await_events(pipeline, len(events))
            pipeline.assert_equals_replay(events)


def test_sentinels_fail_over_and_a_rebuild_passes_the_query_buffer(settings, tmp_path):
    first, second, third = thirds(events := random_stream(2, people=5000, count=4000))
    with RedisSentinels(tmp_path / "redis", valkey=True) as redis:
        for server in (redis.primary, redis.replica):
            server.run("CONFIG", "SET", "client-query-buffer-limit", "1mb")
        chosen = {"redis": redis.url, "redis_sentinel": redis.name, "partitions": 1, "warm_up": 0}
        with running(changed(settings, **chosen, session_timeout=3), tmp_path) as pipeline:
            worker = pipeline.start()
            send(pipeline, first)
            await_events(pipeline, len(first))
            redis.replica.fall_behind()
            send(pipeline, second)
            await_events(pipeline, len(first) + len(second))
            redis.primary.kill()
            send(pipeline, third)
            worker.wait_for("starting again")
            await_events(pipeline, len(events))
            pipeline.assert_equals_replay(events)

            before = pipeline.ask("query", "top")
            assert pipeline.ask("rebuild")["edges"] == pipeline.status()["edges"]
            assert pipeline.ask("query", "top")["top"] == before["top"]
            assert redis.replica.client().info("commandstats")["cmdstat_rename"]["calls"]

"""/healthz and /readyz through a start, outages and a recovery."""

import asyncio
import dataclasses
import signal
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from aiohttp.test_utils import make_mocked_request

from rig.pipeline import running
from rig.ports import free_port
from rig.redis import Redis
from rig.waiting import wait_until
from stream_app.demo.servers import LOOPBACK, local_broker
from stream_app.serving.web import health
from stream_app.stores.redis import RedisStore
from tests.serving.serving import Client


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


@pytest.mark.system
def test_a_worker_is_alive_throughout_and_ready_only_when_it_can_work(settings, tmp_path):
    port = free_port()
    with (
        Redis(tmp_path / "redis", persistent=True) as redis,
        local_broker(port, tmp_path) as broker,
        running(
            dataclasses.replace(settings, redis=redis.url, kafka=f"{LOOPBACK}:{port}"), tmp_path
        ) as pipeline,
    ):
        worker = pipeline.start()
        client = Client.of(worker)

        def becomes(status, words):
            def is_so():
                assert client.get("/healthz").status == 200
                reply = client.get("/readyz")
                return reply.status == status and words in reply.text

            wait_until(is_so, 90, lambda: client.get("/readyz").text + worker.log)

        becomes(503, "recovering")
        becomes(200, "ok")
        assert "hopwatch_owned_partitions 4.0" in client.get("/metrics").text

        redis.kill()
        becomes(503, f"cannot reach Redis at {redis.address}")
        refused = client.get("/api/v1/top")
        assert (refused.status, redis.address in refused.json["error"]) == (503, True)
        assert client.ask("alerts") == []
        redis.start()
        becomes(200, "ok")
        assert client.ask("top")["top"] == []

        redis.limit_memory(1)
        becomes(503, "maxmemory")
        redis.limit_memory(0)
        becomes(200, "ok")

        with frozen(redis.process):
            becomes(503, f"Redis at {redis.address} has not answered")
        becomes(200, "ok")

        with frozen(broker):
            becomes(503, "cannot reach Kafka")
        becomes(200, "ok")
        wait_until(lambda: client.get("/api/v1/status").status == 200)


def test_a_worker_that_hangs_or_has_failed_is_not_alive(settings, monkeypatch):
    monkeypatch.setattr(health, "_LOOP_SECONDS", 0.05)
    checks, stuck = health.Health(RedisStore(settings)), asyncio.new_event_loop()
    alive = {route.path: route.handler for route in checks.routes()}["/healthz"]
    failure = stuck.create_future()

    async def answers():
        request = make_mocked_request("GET", "/healthz")
        found = [await alive(request)]
        watching = asyncio.ensure_future(checks.watch(SimpleNamespace(), failure))
        await asyncio.sleep(0)
        await asyncio.sleep(0.2)
        found.append(await alive(request))
        failure.set_result(RuntimeError())
        found.append(await alive(request))
        watching.cancel()
        return found

    before, hanging, failed = asyncio.run(answers())
    stuck.run_until_complete(asyncio.sleep(0.01))
    stuck.close()
    assert (before.status, hanging.status, failed.status) == (200, 503, 503)
    assert "event loop has not answered" in hanging.text
    assert failed.text.startswith("failed")

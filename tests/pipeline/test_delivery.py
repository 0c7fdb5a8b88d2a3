"""Alerts reach their receivers, whatever the receivers and the workers do meanwhile."""

import dataclasses
import json
import logging
import time
from contextlib import closing

import pytest
from kafka import KafkaAdminClient, TopicPartition

from rig.pipeline import records_of
from rig.ports import free_port
from rig.streams import crowd, messages, replayed
from rig.waiting import wait_until
from stream_app.broker import kafka
from stream_app.clock import SECOND, rfc3339
from stream_app.demo.servers import LOOPBACK
from stream_app.serving.delivery import alertmanager
from stream_app.stores.redis import RedisStore
from stream_app.worker.process import prepare
from tests.deploy.watching import address_of, get, get_json, serving, total
from tests.pipeline.receiving import SECRET, Hook, alert_named, delivering

SOON = 30


@pytest.fixture
def hook():
    with Hook() as started:
        yield started


@pytest.fixture
def hooked(settings, hook):
    """The settings of a new pipeline that has had a webhook from its start."""
    settings = dataclasses.replace(settings, webhook=hook.url)
    prepare(settings, RedisStore(settings))
    return settings


def blasts(count):
    return messages(*((f"spammer{n}", crowd(f"to{n}-", 12), n) for n in range(count)))


def raise_alerts(settings, *alerts):
    """Each is an alert, an id for one, or the bytes of a stray record."""
    with kafka.open_producer(settings) as producer:
        for one in alerts:
            one = alert_named(one) if isinstance(one, str) else one
            stray = isinstance(one, bytes)
            value, key = (one, None) if stray else (json.dumps(one).encode(), one["id"].encode())
            producer.send(kafka.Topics(settings).alerts, value, key)
        producer.flush()


def await_ids(hook, ids):
    wait_until(lambda: ids[-1] in hook.ids, SOON, lambda: hook.ids)
    assert hook.ids == ids


@pytest.mark.system
def test_a_failing_receiver_stalls_nothing_and_a_crash_loses_nothing(pipeline, hook):
    hook.answer = lambda _: 200 if len(hook.taken) < 2 else 503
    worker = pipeline.start("--webhook", hook.url, "--rule", "rate", "--warm-up", "0")
    pipeline.send(records_of(blasts(6)))
    status = pipeline.rest()

    def is_measured():
        text = get(f"http://{address_of(worker)}/metrics")
        return total(text, "undelivered_alerts") == 4 and total(text, "alerts_total") == 6 and text

    assert total(wait_until(is_measured, SOON), "events_total") == status["events"] == 72
    worker.wait_for(f"alerts wait for the webhook at {LOOPBACK}: status 503").kill()
    assert SECRET not in worker.log

    hook.answer = lambda _: 200
    with delivering(dataclasses.replace(pipeline.settings, webhook=hook.url)):
        wait_until(lambda: len(hook.taken) >= 6, SOON)
    assert hook.taken == pipeline.read(pipeline.topics.alerts)


def test_a_refusal_is_final_only_if_later_alerts_are_taken(hooked, hook, caplog):
    caplog.set_level(logging.INFO)
    replies = {"a": [404], "b": [400] * 100, "c": [302], "d": [429, 400]}
    hook.answer = lambda alert: (replies.get(alert["id"]) or [200]).pop()
    raise_alerts(hooked, "a", "b", b"\xff not JSON", b'{"id": 1}', "a", "c", "d", "e", "f")
    with delivering(hooked) as courier:
        wait_until(lambda: "f" in hook.ids, SOON, lambda: hook.ids)
        assert hook.ids == ["a", "e", "c", "d", "f"]
        assert courier.metric("deliveries_total", outcome="refused") == 3
        assert courier.metric("deliveries_total", outcome="delivered") >= 4
    last = hook.requests[-1]
    assert (last.path, last.headers["Idempotency-Key"]) == (f"/{SECRET}?key={SECRET}", "f")
    assert last.headers["Authorization"].startswith("Basic ")
    assert "offset 1 of" in caplog.text
    assert SECRET not in caplog.text


def test_a_mended_address_gets_what_the_wrong_one_refused(hooked, hook):
    raise_alerts(hooked, "a", "b", "c")
    with Hook() as wrong:
        wrong.answer = lambda _: 400
        with delivering(dataclasses.replace(hooked, webhook=wrong.url)):
            wait_until(lambda: len(wrong.requests) > 6, SOON)
    with delivering(hooked):
        await_ids(hook, ["a", "b", "c"])


def test_a_receiver_that_hangs_does_not_hold_up_the_other(hooked, hook):
    with Hook() as hanging:
        hanging.answer = lambda _: None
        with delivering(dataclasses.replace(hooked, alertmanager=hanging.url)) as courier:
            raise_alerts(hooked, "a", "b", "c")
            await_ids(hook, ["a", "b", "c"])
            wait_until(lambda: hanging.requests, SOON)
            assert len(hanging.requests) == 1
            assert courier.metric("undelivered_alerts", receiver="alertmanager") > 0


def test_the_next_owner_goes_on_where_the_last_one_stopped(hooked, hook):
    hook.answer = lambda alert: 500 if alert["id"] == "c" else 200
    raise_alerts(hooked, "a", "b", "c", "d")
    with delivering(hooked) as former:
        wait_until(lambda: former.metric("delivery_retries_total"), SOON)
        former.own(False)
        wait_until(lambda: not former.metric("undelivered_alerts"), SOON)
        hook.answer = lambda _: 200
        raise_alerts(hooked, "a", "e")  # as a worker that repeats itself after a crash
        with delivering(hooked):
            await_ids(hook, ["a", "b", "c", "d", "e"])


def test_a_receiver_added_later_gets_only_new_alerts(settings, hook):
    prepare(settings, RedisStore(settings))
    raise_alerts(settings, "old")
    with delivering(dataclasses.replace(settings, webhook=hook.url)):
        raise_alerts(settings, "new")
        await_ids(hook, ["new"])


def test_a_topic_shorter_than_the_offset_is_read_from_its_start(hooked, hook):
    store = RedisStore(hooked)
    store.client.hset(store.key("delivered"), "webhook", 500)
    raise_alerts(hooked, "a", "b")
    with delivering(hooked):
        await_ids(hook, ["a", "b"])


@pytest.mark.system
def test_alerts_that_kafka_has_dropped_are_counted(hooked, hook, request):
    if request.config.getoption("servers") != "apache":
        pytest.skip("the local broker deletes no records: use --servers=apache")
    raise_alerts(hooked, "a", "b", "c")
    with closing(KafkaAdminClient(**kafka.connection(hooked))) as admin:
        admin.delete_records({TopicPartition(kafka.Topics(hooked).alerts, 0): 2})
    with delivering(hooked) as courier:
        await_ids(hook, ["c"])
        assert courier.metric("deliveries_total", outcome="expired") == 2


def alertmanager_in(folder, port=None):
    config = folder / "alertmanager.yml"
    config.write_text("route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")
    flags = f"--config.file={config}", f"--storage.path={folder}", "--cluster.listen-address="
    return serving("prometheus-alertmanager", folder, *flags, port=port)


def await_firing(url, count):
    wait_until(lambda: len(get_json(f"{url}/api/v2/alerts")) == count, SOON)
    return {one["labels"]["id"]: one for one in get_json(f"{url}/api/v2/alerts")}


@pytest.mark.system
def test_alertmanager_is_told_again_after_it_or_the_worker_restarts(
    settings, tmp_path, monkeypatch
):
    monkeypatch.setattr(alertmanager, "REPEAT_SECONDS", 0.2)
    port = free_port()
    settings = dataclasses.replace(settings, alertmanager=f"http://{LOOPBACK}:{port}")
    fresh = alert_named("fresh", time=rfc3339(int(time.time() - 60) * SECOND))
    with delivering(settings):
        raise_alerts(settings, "old", fresh)
        with alertmanager_in(tmp_path, port) as url:
            before = await_firing(url, 2)
        with alertmanager_in(tmp_path, port) as url:
            after = await_firing(url, 2)
    assert after["old"]["endsAt"] == before["old"]["endsAt"]
    with delivering(settings), alertmanager_in(tmp_path, port) as url:
        assert await_firing(url, 1).keys() == {"fresh"}


@pytest.mark.system
@pytest.mark.parametrize("path", ["/", "/api/v2/alerts"])
def test_alertmanager_shows_alerts_of_any_event_time(settings, tmp_path, path):
    [old] = replayed(dataclasses.replace(settings, rule="rate", warm_up=0), blasts(1)).summary()[
        "alerts"
    ]
    future = alert_named(
        "future", time="2999-01-01T00:00:00Z", sender='<é "x">', level="block", origins=["x", "y"]
    )
    with (
        alertmanager_in(tmp_path) as url,
        delivering(dataclasses.replace(settings, alertmanager=url + path)),
    ):
        raise_alerts(settings, old, future)
        shown = await_firing(url, 2)

    assert shown["future"]["labels"]["severity"] == "critical"
    assert shown["future"]["annotations"]["origins"] == "x, y"
    assert shown[old["id"]]["labels"]["severity"] == "warning"
    assert shown["future"]["labels"]["sender"] == future["sender"]
    assert shown[old["id"]]["status"]["state"] == "active"
    assert shown[old["id"]]["startsAt"][:19] == old["time"][:19]
    assert shown[old["id"]]["annotations"]["summary"] == old["reason"]
    assert shown[old["id"]]["annotations"]["score"] == str(old["score"])

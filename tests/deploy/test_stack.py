"""The deployment at work: two workers from the Dockerfile, the demo's mail, and Prometheus.

The tests share one stack. Those that disturb it come last.
"""

import os
import re
import signal
import tempfile
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from rig.policy import PolicyClient
from rig.server import installed
from rig.waiting import wait_until
from rig.watch import policy_port_of
from stream_app.broker import kafka
from stream_app.settings import Settings
from tests.deploy.containers import ROOT, Image, run
from tests.deploy.dashboards import TARGETS, Dashboards
from tests.deploy.stack import Stack
from tests.deploy.watching import total
from tests.pipeline.receiving import Hook

pytestmark = pytest.mark.system

SOON = 40
TOTALS = {
    "Events": "events",
    "Vertices": "vertices",
    "Edges": "edges",
    "Dead letters": "dead_letters",
    "Bursts": "bursts",
    "Alerts": "alerts",
}
ZERO_WHEN_WELL = {
    ("Partitions with no worker", "Partitions with no worker"),
    ("Outages", "Redis errors a second"),
    ("Outages", "workers that wait for Redis or Kafka"),
    ("Mail stopped a minute", "requests that would be stopped"),
    ("Events of the policy service", "dropped a minute"),
    ("Alerts that wait for a receiver", "Alerts that wait for a receiver"),
}
MAY_FALL_BETWEEN_SCRAPES = {
    ("Lag", "records"),
    ("Events of the policy service", "waiting"),
    ("Pending work", "lazy updates"),
    ("Pending work", "checks of bursts"),
}


@pytest.fixture(scope="module")
def site():
    if os.geteuid():
        pytest.skip("changing to the image's user needs root")
    # Not under pytest's folder, which the image's user cannot enter.
    with tempfile.TemporaryDirectory(prefix="hopwatch-") as name, Hook() as hook:
        folder = Path(name)
        folder.chmod(0o755)
        image = Image(folder / "image")
        built = compiled_by(image)
        hook.answer = lambda _: 200 if len(hook.requests) > 1 else 503
        with Stack(image, folder, HOPWATCH_WEBHOOK=hook.url, HOPWATCH_POLICY_PORT="0") as stack:
            first, second = stack.add_worker(), stack.add_worker()
            with stack.prometheus() as prometheus:
                site = SimpleNamespace(stack=stack, image=image, built=built, hook=hook)
                site.starting = replies_until_ready(stack, first)
                site.workers, site.dashboards = (first, second), Dashboards(prometheus)
                feed(site)
                yield site


def feed(site):
    stack, dashboards = site.stack, site.dashboards
    # A rate needs a scrape from before the traffic.
    shared = "count(count by (instance) (hopwatch_events_total)) == 2"
    shared += " and count(hopwatch_events_total) == 4"
    wait_until(lambda: dashboards.now(shared), explain=stack.logs)
    demo = stack.start_demo()
    wait_until(lambda: dashboards.stat("Alerts"), explain=stack.logs)
    demo.signal(signal.SIGTERM)
    assert demo.process.wait(SOON) == 0, demo.log

    with PolicyClient(*map(policy_port_of, stack.workers.values())) as postfix:
        assert not postfix.send("stolen@example.org", [f"{n}@example.net" for n in range(200)])

    outside = Settings(kafka=stack.kafka.address)
    with kafka.open_producer(outside) as producer:
        for part in range(outside.partitions):
            producer.send(kafka.Topics(outside).edges, b"not JSON", partition=part).get(SOON)
    stack.ask("publish", "-", stdin="sender,recipient,time\nvery,late,2001-02-03T04:05:06Z\n")
    site.status = stack.ask("status", "--wait", "--timeout", "120")
    wait_until(lambda: len(site.hook.taken) >= site.status["alerts"], SOON, stack.logs)
    await_totals(site)


def compiled_by(image):
    return {file.name for file in Path(image.environment["NUMBA_CACHE_DIR"]).rglob("*.nbc")}


def reply(address, path):
    connection = HTTPConnection(address, timeout=10)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def replies_until_ready(stack, address):
    stack.workers[address].wait_for("serving http")
    replies = set()

    def is_ready():
        assert reply(address, "/healthz")[0] == 200
        replies.add(last := reply(address, "/readyz"))
        return last[0] == 200

    wait_until(is_ready, explain=stack.logs)
    return replies


def await_totals(site):
    wanted = {title: site.status[key] for title, key in TOTALS.items()}

    def shown():
        return {title: site.dashboards.stat(title) for title in TOTALS}

    wait_until(lambda: shown() == wanted, SOON, lambda: f"{shown()} is not {wanted}")


def test_workers_are_healthy_and_not_root(site):
    for address in site.workers:
        assert site.stack.is_healthy(address)
        assert 0 not in psutil.Process(site.stack.workers[address].process.pid).uids()


def test_a_worker_is_not_ready_while_it_recovers(site):
    assert any(status == 503 and "recovering" in text for status, text in site.starting)


def test_redis_keeps_all_that_it_is_given(site):
    assert site.stack.redis.cli("CONFIG", "GET", "maxmemory-policy")[1] == "noeviction"
    assert site.stack.redis.cli("CONFIG", "GET", "appendonly")[1] == "yes"


def test_metrics_follow_the_conventions_and_the_manual_lists_them(site):
    text = site.stack.metrics(site.workers[0])
    run([installed("promtool"), "check", "metrics"], input=text)
    served = set(re.findall(r"^# TYPE (?!hopwatch_process_)(\w+)", text, re.MULTILINE))
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert served == set(re.findall(r"^\| `(hopwatch_\w+)` ", manual, re.MULTILINE))
    rules = (ROOT / "deploy/prometheus/rules.yml").read_text()
    for name in set(re.findall(r"hopwatch_\w+", rules)):
        assert re.search(rf"^{name}\b", text, re.MULTILINE), f"a rule reads {name}"


@pytest.mark.parametrize(("title", "legend"), TARGETS)
def test_each_query_of_each_panel_returns_data(site, title, legend):
    def is_drawn():
        points = site.dashboards.points(title, legend)
        if (title, legend) in ZERO_WHEN_WELL:
            return points and not any(points)
        return points and (any(points) or (title, legend) in MAY_FALL_BETWEEN_SCRAPES)

    wait_until(is_drawn, 10, lambda: site.dashboards.points(title, legend))


def test_totals_are_the_sums_of_both_workers(site):
    assert site.dashboards.stat("Workers") == 2
    for title, key in TOTALS.items():
        assert site.dashboards.stat(title) == site.status[key] > 0
    for name, key in [
        ("events_total", "events"),
        ("late_events_total", "late"),
        ("edges", "edges"),
    ]:
        shares = [total(site.stack.metrics(address), name) for address in site.workers]
        assert sum(shares) == site.status[key] > 0
        assert all(shares) or key == "late"
    assert site.dashboards.now("sum(hopwatch_alert_delay_seconds_count)") == {
        None: site.status["alerts"]
    }


def test_the_ranking_is_shown_once(site):
    top = {entry["vertex"]: entry["score"] for entry in site.stack.ask("query", "top")["top"]}
    wait_until(lambda: site.dashboards.stat("Most central now", "vertex") == top, SOON)
    assert site.dashboards.now("count(hopwatch_top_score)") == {None: len(top)}


def test_only_the_rules_for_dead_letters_and_blocks_fire(site):
    def firing():
        return site.dashboards.stat("Rules that fire", "alertname")

    expected = {"HopwatchDeadLetters": 1, "HopwatchAccountBlocked": 1}
    wait_until(lambda: firing() == expected, SOON, firing)


def test_totals_and_rates_hold_when_partitions_move(site):
    leaving, staying = site.workers
    site.stack.workers[leaving].signal(signal.SIGTERM)
    moved = f'count(hopwatch_events_total{{instance="{staying}"}}) == 4'
    wait_until(lambda: site.dashboards.now(moved), SOON, site.stack.logs)

    for title, key in TOTALS.items():
        assert site.dashboards.stat(title) == site.status[key]
    # The worker that left counts until a scrape of it fails.
    wait_until(lambda: site.dashboards.stat("Workers") == 1, SOON, site.stack.logs)
    assert site.dashboards.stat("Partitions with no worker") == 0

    def area():
        return sum(site.dashboards.points("Events a second", "events"))

    wait_until(lambda: area() == pytest.approx(site.status["events"], rel=0.02), 10, area)


def test_workers_compile_nothing_that_the_build_did_not(site):
    assert compiled_by(site.image) == site.built != set()


def test_a_worker_tells_the_truth_while_a_server_is_down(site):
    stack, address = site.stack, site.workers[1]

    def await_blame(server):
        wait_until(
            lambda: f"cannot reach {server}" in reply(address, "/readyz")[1], SOON, stack.logs
        )
        assert not stack.is_healthy(address)
        assert reply(address, "/healthz")[0] == 200
        assert total(stack.metrics(address), "blocked_activities") > 0

    stack.redis.kill()
    await_blame("Redis")
    assert total(stack.metrics(address), "redis_errors_total") > 0
    stack.redis.start()
    wait_until(lambda: stack.is_healthy(address), SOON, stack.logs)
    assert stack.ask("status")["events"] == site.status["events"]

    stack.kafka.kill()
    await_blame("Kafka")

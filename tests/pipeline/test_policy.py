"""A real Postfix, set up as the manual says, stops a thief and nobody else, under each runner."""

import dataclasses
import itertools
import json
import re
import signal
import time
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from smtplib import SMTPException
from types import SimpleNamespace

import psutil
import pytest

from rig.kafka import Kafka
from rig.pipeline import HOPWATCH, Worker, running, write_csv
from rig.policy import PolicyClient
from rig.ports import free_port
from rig.postfix import OUTSIDER, Postfix
from rig.redis import Redis
from rig.smtp import transact
from rig.waiting import wait_until
from rig.watch import Watching, get, metric, page_of, policy_port_of
from stream_app import clock
from stream_app.clock import DAY, SECOND
from stream_app.events import Events

pytestmark = pytest.mark.system

MANUAL = (Path(__file__).parents[2] / "docs" / "postfix.md").read_text()
FLAGS = ("--warm-up", "0", "--local-domain", "example.org")
ANA, BO = "ana@example.org", "bo@example.org"
USUAL = [f"friend{number}@near.example" for number in range(60)]
_numbers = itertools.count()


def strangers(count):
    return [f"v{next(_numbers)}@far{n % 7}.example" for n in range(count)]


def postfix_asking(port):
    [lines] = re.findall(r"```ini\n(.*?)```", MANUAL, re.DOTALL)
    return Postfix(*lines.replace("10040", str(port)).splitlines())


@contextmanager
def protected(kind, settings, folder, *flags, with_log=False, history=None):
    """`ask` runs a command, `rest` waits, and `run` is the process that Postfix asks."""
    port = free_port()
    flags = (*FLAGS, *flags, "--policy-port", str(port))
    with ExitStack() as stack:
        postfix = stack.enter_context(postfix_asking(port))
        wait_until(postfix.log.exists)
        if kind == "watch":
            runner = stack.enter_context(Watching(folder, *[postfix.log] * with_log, *flags))
            start, alerts = runner.start, runner.alerts
        else:
            runner = stack.enter_context(running(settings, folder))
            start = lambda: runner.start(*flags).wait_for("ready")  # noqa: E731
            alerts = lambda: runner.read(runner.topics.alerts)  # noqa: E731
            if with_log:
                follow = ["publish", "--follow", postfix.log, "--positions", folder, *FLAGS[2:]]
                publisher = Worker([*HOPWATCH, *follow], runner.environment, folder / "follow.log")
                stack.callback(publisher.kill)
        if history:
            runner.ask("replay" if kind == "watch" else "publish", history)
        site = SimpleNamespace(postfix=postfix, port=port, runner=runner, start=start, run=start())
        site.ask, site.rest, site.alerts = runner.ask, runner.rest, alerts
        policy_port_of(site.run)
        site.rest()
        yield site


def blast(postfix, login, size, connections=1, total=2000):
    """As fast as Postfix takes them. Returns how many were delivered."""
    victims = strangers(total)
    messages = iter([victims[at : at + size] for at in range(0, total, size)])

    def send(_):
        message = next(messages, None)
        while message:
            # Postfix hangs up after twenty errors, and the thief comes back.
            with suppress(SMTPException, ConnectionError), postfix.session(login) as smtp:
                while message:
                    sending, message = message, next(messages, None)
                    transact(smtp, ANA, sending)
                    smtp.rset()

    with ThreadPoolExecutor(connections) as threads:
        list(threads.map(send, range(connections)))
    return delivered(postfix, victims)


def delivered(postfix, recipients):
    postfix.drain()
    return len({one for mail in postfix.received() for one in mail.recipients} & set(recipients))


def blocked(site):
    return sorted(one["sender"] for one in site.ask("blocked", "list"))


@pytest.mark.parametrize("kind", ["watch", "worker"])
def test_a_thief_is_stopped_and_nobody_else(kind, settings, tmp_path):
    start = clock.now() - 9 * DAY
    past = [(ANA, one, start + hours * 3 * 3600 * SECOND) for hours, one in enumerate(USUAL)]
    history = write_csv(Events.of(past), tmp_path / "history.csv")
    with protected(kind, settings, tmp_path, history=history) as site:
        postfix, contacts = site.postfix, USUAL[:30]

        # An outsider forges a user, to outsiders and to her colleagues.
        for _ in range(8):
            assert not postfix.send(BO, strangers(15), client=OUTSIDER).accepted
            postfix.send(BO, [f"u{next(_numbers)}@example.org" for _ in range(15)], client=OUTSIDER)

        shapes = [(1, 1), (50, 1), (1000, 1), (1, 10), (20, 10)]
        thieves = [f"thief{number}@example.org" for number in range(len(shapes))]
        with ThreadPoolExecutor(1) as thread:
            for thief, (size, connections) in zip(thieves, shapes, strict=True):
                reached = thread.submit(blast, postfix, thief.partition("@")[0], size, connections)
                assert postfix.send(ANA, contacts, login="ana").accepted
                assert reached.result() <= 60, (size, connections)
        assert delivered(postfix, contacts) == 30
        assert postfix.send(BO, strangers(3), login=BO).accepted
        assert postfix.send(contacts[0], thieves, client=OUTSIDER).accepted
        assert delivered(postfix, thieves) == len(thieves)

        def blocks():
            return sorted(one["sender"] for one in site.alerts() if one["level"] == "block")

        wait_until(lambda: blocks() == thieves, 30, blocks)
        assert {one["sender"] for one in site.alerts()} == set(thieves)
        assert blocked(site) == thieves
        assert metric(site.run, "hopwatch_blocked_accounts") == len(thieves)
        assert metric(site.run, "hopwatch_policy_stopped_recipients_total") > 2000

        site.rest()
        site.run.kill()
        assert postfix.send(ANA, contacts[:1], login=ANA).accepted
        policy_port_of(site.start())
        assert not postfix.send(ANA, contacts[:1], login=thieves[0]).accepted

        site.ask("blocked", "release", "thief0")
        time.sleep(1)
        assert blast(postfix, thieves[0], 1, total=20) == 20
        site.rest()
        assert blocked(site) == thieves[1:]
        assert blast(postfix, thieves[0], 1, total=200) <= 60


@pytest.mark.parametrize("kind", ["watch", "worker"])
def test_with_the_log_as_well_each_message_counts_once(kind, settings, tmp_path):
    with protected(kind, settings, tmp_path, with_log=True) as site:
        postfix = site.postfix
        for size in (1, 1, 3, 5):
            postfix.send(f"ana+{size}@example.org", [BO, *strangers(size)], login="ana")
        postfix.send("pat@far.example", [ANA, BO], client=OUTSIDER)
        site.ask("blocked", "add", "eve")
        time.sleep(1)
        assert not postfix.send(BO, strangers(2), login="eve").accepted
        postfix.drain()
        postfix.submit(BO, [last := "last@far.example"])  # only the log tells of this one
        wait_until(lambda: site.runner.run("query", "size", last).returncode == 0, 60)
        assert site.rest()["events"] == 14 + 2 + 2 + 1


@pytest.mark.parametrize(("enforce", "reply"), [("reject", 5), ("hold", 2), ("off", 2)])
def test_what_a_blocked_account_s_mail_gets(enforce, reply, settings, tmp_path):
    with protected("watch", settings, tmp_path, "--enforce", enforce) as site:
        reached = blast(site.postfix, "eve", 10, total=100)
        assert reached == 100 if enforce == "off" else reached <= 60
        [(code, _)] = site.postfix.send(ANA, [BO], login="eve").recipients.values()
        assert code // 100 == reply
        assert bool(site.postfix.queued("hold")) == (enforce == "hold")
        assert ("would be stopped" in site.run.log) == (enforce == "off")
        wait_until(lambda: blocked(site) == ["eve@example.org"])


def test_a_thief_gains_nothing_by_spelling_or_by_waiting_a_block_out(settings, tmp_path):
    with protected("watch", settings, tmp_path, "--block-for", "4s") as site:
        spellings = ["{}%{}", "{1}!{0}@example.org", "{}+srs=a=b=example.org=ana@{}"]
        for number, spelling in enumerate(spellings):
            spelt = [spelling.format(*victim.split("@")) for victim in strangers(80)]
            sent = (site.postfix.send(ANA, spelt[at::2], login=f"eve{number}") for at in (0, 1))
            assert sum(len(one.accepted) for one in sent) == 40

        victims = strangers(200)
        with PolicyClient(site.port) as client:
            assert sum(len(client.send("bot", [one])) for one in victims) == 50
            wait_until(lambda: "'bot@example.org' has run out" in site.run.log, 30)
            assert 0 < sum(len(client.send("bot", [one])) for one in victims[50:]) <= 60


def release(run, sender, **headers):
    body = json.dumps({"sender": sender, "not_spam": True}).encode()
    request = urllib.request.Request(f"{page_of(run)}/api/v1/blocked/release", body, headers)
    try:
        return urllib.request.urlopen(request).status
    except urllib.error.HTTPError as refusal:
        return refusal.code


def test_answers_to_mail_that_has_just_come_block_nobody(settings, tmp_path):
    with protected("watch", settings, tmp_path) as site, PolicyClient(site.port) as client:
        assert answered(client, client) == 300
        assert not blocked(site)


def answered(inbound, outbound):
    """A ticket system answers each of many outsiders at once."""
    outsiders = strangers(300)
    assert all(inbound.send("", ["help@example.org"], sender=one) for one in outsiders)
    return sum(len(outbound.send("help@example.org", [one])) for one in outsiders)


def test_two_workers_that_are_asked_in_turn_keep_one_count(pipeline):
    workers = [pipeline.start(*FLAGS, "--policy-port", "0") for _ in range(2)]
    ports = [policy_port_of(worker.wait_for("ready")) for worker in workers]

    def reach(login, size, total=2000):
        with PolicyClient(*ports) as client:
            return sum(len(client.send(login, strangers(size))) for _ in range(total // size))

    for size in (1, 50, 1000):
        assert reach(f"thief{size}@example.org", size) <= 60
    with ThreadPoolExecutor(10) as threads:
        assert sum(threads.map(lambda _: reach("many@example.org", 1, 200), range(10))) <= 60

    # With no log, those who wrote first are still no strangers.
    with PolicyClient(ports[0]) as client, PolicyClient(ports[1]) as other:
        assert answered(client, other) == 300
        for writer in (writers := strangers(80)):
            assert client.send("", [ANA], sender=writer)
        wait_until(lambda: pipeline.run("query", "size", writer).returncode == 0)
        pipeline.rest()
        assert client.send(ANA, writers) == writers

    news, ours = "news@example.org", {"X-Hopwatch": "1", "Content-Type": "application/json"}
    assert reach(news, 150, 150) == 0
    wait_until(lambda: news in get(workers[1], "/api/v1/blocked"))
    assert release(workers[0], news) == 403
    assert release(workers[0], news, **ours, Origin="http://localhost:1") == 403
    assert release(workers[0], BO, **ours) == 404
    time.sleep(0.5)
    assert release(workers[0], news, **ours) == 200
    time.sleep(1)
    pipeline.rest()
    assert reach(news, 150, 150) == 150


def test_mail_flows_while_redis_kafka_or_the_service_itself_hangs(settings, tmp_path):
    with Kafka(tmp_path / "kafka") as kafka, Redis(tmp_path / "redis") as redis:
        settings = dataclasses.replace(settings, kafka=kafka.address, redis=redis.url)
        with protected("worker", settings, tmp_path) as site:

            @contextmanager
            def frozen(process):
                process.send_signal(signal.SIGSTOP)
                assert site.postfix.send(ANA, recipients := strangers(1), login=ANA).accepted
                assert delivered(site.postfix, recipients) == 1
                yield
                process.send_signal(signal.SIGCONT)

            with frozen(redis.process):
                assert metric(site.run, 'hopwatch_policy_requests_total{outcome="failed_open"}')
            wait_until(lambda: site.rest()["events"] == 1)
            wait_until(lambda: metric(site.run, "hopwatch_policy_unsent_events") == 0)
            with frozen(kafka.process):
                assert metric(site.run, "hopwatch_policy_unsent_events") == 1
            # Postfix has not had to fall back on its own default so far.
            assert "problem talking to server" not in site.postfix.log.read_text()
            wait_until(lambda: site.rest()["events"] >= 2)
            [service] = psutil.Process(site.run.process.pid).children()
            with frozen(service):
                assert "problem talking to server" in site.postfix.log.read_text()
            service.kill()
            assert site.run.process.wait(30) == 1
            assert "the policy service ended" in site.run.log

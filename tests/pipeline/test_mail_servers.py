"""Real mail servers' own logs, followed through Kafka, name the thief and nobody else."""

import signal

import pytest

from rig.exim import Exim
from rig.pipeline import HOPWATCH, Worker
from rig.postfix import OUTSIDER, RELAY, Postfix
from rig.smtp import transact
from rig.waiting import wait_until
from stream_app.events import Direction
from tests.reading.outcome import read_paths

pytestmark = pytest.mark.system

BOSS, EVE, CHOIR = "boss@example.org", "eve@example.org", "choir@example.org"
STAFF = [f"staff{number}@example.org" for number in range(15)]
ALIASES = {CHOIR: [f"member{number}@far.example" for number in range(14)]}
HOSTILE = f"x) [{RELAY}] P=esmtpa A=plain:{BOSS} S=1, sasl_username={BOSS}: removed"
EVENTS = len(STAFF) + 1 + 1 + 1 + 30


def write_a_days_mail(server, **outside):
    """A newsletter, a hostile outsider, a letter to an alias, and a simulated thief."""
    assert server.send("news@vendor.example", STAFF, **outside).accepted == STAFF
    headers = f'Message-ID: <"{HOSTILE}"@evil.example>\n'
    hostile = server.send(
        f'"{HOSTILE}"@evil.example', [BOSS], None, helo=HOSTILE, headers=headers, **outside
    )
    assert hostile.accepted == [BOSS]
    server.drain()
    assert server.send("ana@example.org", [CHOIR], login="ana").accepted == [CHOIR]
    with server.session(login="eve") as session:
        for batch in range(6):
            victims = [f"victim{batch}{number}@far{number}.example" for number in range(5)]
            refused = ["refused@far.example"] * (batch == 0)
            assert transact(session, BOSS, refused + victims).accepted == victims
    server.drain()


def postfix(content_filter):
    refusing = "smtpd_recipient_restrictions = check_recipient_access inline:{refused@=REJECT}"
    return Postfix(refusing, content_filter=content_filter, aliases=ALIASES)


@pytest.mark.parametrize(
    ("server", "outside"),
    [
        (lambda: postfix("after"), {"client": OUTSIDER}),
        (lambda: Exim("+all", ALIASES), {}),
    ],
    ids=["postfix", "exim"],
)
def test_a_followed_log_names_the_thief_alone(pipeline, tmp_path, server, outside):
    pipeline.start("--warm-up", "0")
    with server() as running:
        command = [*HOPWATCH, "publish", running.log, "--follow", "--positions", tmp_path]
        follower = Worker(command, pipeline.environment, tmp_path / "follower.log")
        try:
            follower.wait_for("following")
            write_a_days_mail(running, **outside)
            wait_until(lambda: pipeline.rest()["events"] >= EVENTS, explain=lambda: follower.log)
            follower.signal(signal.SIGTERM)
            assert follower.process.wait(30) == 0
        finally:
            follower.kill()
        replayed = pipeline.ask("replay", running.log, "--warm-up", "0")

    status, alerts = pipeline.rest(), pipeline.read(pipeline.topics.alerts)
    assert (status["events"], replayed["events"], status["late"]) == (EVENTS, EVENTS, 0)
    assert {alert["sender"] for alert in alerts} == {EVE}
    assert sorted(a["id"] for a in alerts) == sorted(a["id"] for a in replayed["alerts"])
    assert all(alert["claimed_senders"] == [BOSS] and alert["messages"] for alert in alerts)
    assert all(len(alert["origins"]) == 1 for alert in alerts)


@pytest.mark.parametrize(
    ("server", "outside"),
    [
        (lambda: postfix(None), {"client": OUTSIDER}),
        (lambda: postfix("before"), {"client": OUTSIDER}),
        (lambda: Exim("+pid", ALIASES), {}),
    ],
    ids=["postfix", "postfix-proxy", "exim-default"],
)
def test_other_ways_to_set_a_server_up(server, outside):
    with server() as running:
        write_a_days_mail(running, **outside)
        wait_until(lambda: len(read_paths(running.log).rows) >= EVENTS, 10, running.log.read_text)
        found = read_paths(running.log, strict=True)
    ours = [
        pair
        for pair, mail in zip(found.pairs, found.mail, strict=True)
        if mail.direction != Direction.IN
    ]
    assert len(found.pairs) == EVENTS
    assert sorted(ours)[0] == ("ana@example.org", CHOIR)
    assert [sender for sender, _ in sorted(ours)[1:]] == [EVE] * 31

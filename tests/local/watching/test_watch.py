"""Whatever befalls `watch`, its results are those of a replay of the same log."""

import json
import os
import random
import subprocess
import time
import urllib.error
from datetime import UTC, datetime, timedelta

import pytest

from rig.pipeline import HOPWATCH
from rig.policy import PolicyClient
from rig.waiting import wait_until
from rig.watch import Watching, get, metric, policy_port_of
from tests.pipeline.receiving import Hook

pytestmark = pytest.mark.system

FLAGS = ("--warm-up", "0", "--local-domain", "example.org")
COUNTS = ("events", "vertices", "edges", "bursts", "late")


def postfix_log(seed, messages=1500):
    """Staff who write to a few contacts each, and five thieves in turn. Deliveries overlap."""
    rng, lines, at = random.Random(seed), [], datetime(2025, 3, 14, tzinfo=UTC)

    def log(delay, program, text):
        stamp = at + timedelta(seconds=delay)
        lines.append((stamp, f"{stamp.isoformat()} mx postfix/{program}[9]: {queue_id}: {text}\n"))

    for number in range(messages):
        at, queue_id = at + timedelta(seconds=rng.choice([0, 0, 1, 5, 40])), f"{number + 2**36:X}"
        user = f"user{rng.randrange(30)}@example.org"
        to = [f"{user[:-12]}-{n}@far.example" for n in rng.sample(range(6), rng.randint(1, 3))]
        if number % 300 > 260:
            user, to = (
                f"thief{number // 300}@example.org",
                [f"v{number}-{n}@x.example" for n in "ab"],
            )
        log(0, "smtpd", f"client=pc[203.0.113.9], sasl_method=PLAIN, sasl_username={user}")
        log(0, "qmgr", f"from=<{user}>, size=900, nrcpt={len(to)} (queue active)")
        for delay, one in enumerate(to, 1):
            sent = f"relay=mx[192.0.2.1]:25, delay={delay}, dsn=2.0.0, status=sent (250 Ok)"
            log(delay, "smtp", f"to=<{one}>, {sent}")
        log(len(to), "qmgr", "removed")
    return [line for _, line in sorted(lines, key=lambda pair: pair[0])]


def append(log, text):
    with log.open("a") as file:
        file.write("".join(text))


def assert_equals_replay(watching, *logs):
    for number, lines in enumerate(logs):
        (watching.folder / f"whole-{number}.log").write_text("".join(lines))
    command = [*HOPWATCH, "replay", *watching.folder.glob("whole-*.log"), *FLAGS, "--json"]
    expected = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    status = watching.rest()
    assert {name: status[name] for name in COUNTS} == {name: expected[name] for name in COUNTS}
    assert len(expected["alerts"]) >= 5
    assert [one["id"] for one in watching.alerts()] == [one["id"] for one in expected["alerts"]]
    assert watching.ask("query", "top")["top"] == expected["top"]
    return expected


def test_kills_and_rotations_change_nothing(tmp_path):
    rng, lines, log = random.Random(1), postfix_log(1), tmp_path / "mail.log"
    text, rotations = "".join(lines), 0
    cuts = [0, *sorted(rng.sample(range(len(text)), 23)), len(text)]
    log.touch()
    with Hook() as hook, Watching(tmp_path, log, *FLAGS, "--webhook", hook.url) as watching:
        for turn in range(6):
            run = watching.start()
            for piece in range(4 * turn, 4 * turn + 4):
                append(log, text[cuts[piece] : cuts[piece + 1]])
                time.sleep(rng.uniform(0, 0.2))
            run.kill()
            if turn in (1, 3):
                rest = text.index("\n", cuts[piece + 1] - 1) + 1
                append(log, text[cuts[piece + 1] : rest])
                cuts[piece + 1], rotations = rest, rotations + 1
                log.rename(tmp_path / f"mail.log-2025031{rotations}")
                log.touch()
        watching.start()
        expected = assert_equals_replay(watching, lines)
        wait_until(lambda: set(hook.ids) == {one["id"] for one in expected["alerts"]}, 30)


def test_two_logs_are_merged_by_time_and_commands_work_meanwhile(tmp_path):
    logs = {tmp_path / f"mx{seed}.log": postfix_log(seed) for seed in (2, 3)}
    for log, lines in logs.items():
        append(log, lines)
    with Watching(tmp_path, *logs, *FLAGS) as watching:
        run = watching.start()
        expected = assert_equals_replay(watching, *logs.values())
        assert watching.ask("status", "--wait")["workers"] == 1
        assert watching.ask("snapshot", tmp_path / "graph.parquet")["edges"] == expected["edges"]
        assert watching.ask("exempt", "add", "@example.net") == ["@example.net"]
        assert watching.ask("tail", "top", "--all")["top"] == expected["top"]
        thieves = {one["sender"] for one in expected["alerts"] if one["level"] == "block"}
        assert {one["sender"] for one in watching.ask("blocked", "list")} == thieves != set()
        assert json.loads(get(run, "/api/v1/alerts"))[0]["id"] == expected["alerts"][-1]["id"]
        assert get(run, "/readyz") == "ok\n"
        wait_until(
            lambda: metric(run, 'hopwatch_events_total{partition="0"}') == expected["events"]
        )

        for second in (["watch", *logs], ["replay", *logs]):
            refused = watching.run(*second)
            assert (refused.returncode, "takes one writer" in refused.stderr) == (2, True)

        gone = [sorted(thieves)[0], expected["alerts"][-1]["sample"][0]]
        watching.ask("forget", *gone)
        stored = b"".join(file.read_bytes() for file in watching.state.iterdir())
        assert [name for name in gone if name.encode() in stored] == []
        assert watching.run("query", "size", gone[0]).returncode == 2

        run.process.terminate()
        assert run.process.wait(20) == 0
        assert watching.ask("status")["workers"] == 0


@pytest.fixture
def small_disk(tmp_path):
    if os.geteuid():
        pytest.skip("only root can mount a disk that fills up")
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", disk], check=True)
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_loses_nothing_and_a_thief_is_stopped_meanwhile(tmp_path, small_disk):
    lines, log = postfix_log(4), tmp_path / "mail.log"
    append(log, lines[:100])
    with Watching(tmp_path, log, *FLAGS, state=small_disk / "state") as watching:
        run = watching.start("--policy-port", "0")
        with pytest.raises(OSError, match="No space"):
            (small_disk / "filler").write_bytes(bytes(32 << 20))
        append(log, lines[100:])
        run.wait_for("writing the state folder must wait")
        with pytest.raises(urllib.error.HTTPError) as refusal:
            get(run, "/readyz")
        assert b"full" in refusal.value.read()
        with PolicyClient(policy_port_of(run)) as client:
            sent = [client.send("eve@example.org", [f"v{n}@y.example"]) for n in range(99)]
            assert 0 < sum(map(len, sent)) <= 60
        run.kill()  # and with it what the policy service alone has seen

        (small_disk / "filler").unlink()
        run = watching.start()
        assert_equals_replay(watching, lines)

        with pytest.raises(OSError, match="No space"):
            (small_disk / "filler").write_bytes(bytes(32 << 20))
        later = [line.replace("2025-03-14", "2025-03-16").replace("@x.", "@z.") for line in lines]
        append(log, later)
        run.wait_for("writing the state folder must wait")
        (small_disk / "filler").unlink()
        assert_equals_replay(watching, lines + later)

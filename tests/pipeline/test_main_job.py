"""From the input topic to alerts, ranking and queries."""

import base64
import json
import re
import signal
import time

import psutil
import pytest

from rig.pipeline import HOPWATCH, Worker, records_of, write_csv
from rig.ports import free_port
from rig.streams import crowd, messages


def test_the_pipeline_and_replay_give_the_same_answers(pipeline, traffic, tmp_path):
    pipeline.start()
    file, state = write_csv(traffic, tmp_path / "mail.csv"), tmp_path / "state"
    pipeline.ask("publish", file)
    status = pipeline.ask("status", "--wait")
    expected = pipeline.ask("replay", file, "--state", state)

    counts = ("events", "vertices", "edges", "bursts", "first_time", "last_time")
    assert [status[name] for name in counts] == [expected[name] for name in counts]
    assert (status["lag"], status["late"]) == (0, 0)
    alerts, rankings = (
        list(map(json.loads, pipeline.run("tail", topic, "--all", "--json").stdout.splitlines()))
        for topic in ("alerts", "top")
    )
    assert sorted(a["id"] for a in alerts) == sorted(a["id"] for a in expected["alerts"]) != []
    assert all(len(alert["sample"]) == min(alert["recipients"], 40) for alert in alerts)
    assert rankings[-1]["top"] == expected["top"]

    vertices = [entry["vertex"] for entry in expected["top"]]
    assert pipeline.ask("query", "clustering", *vertices) == pipeline.ask(
        "query", "clustering", *vertices, "--state", state
    )
    taken = pipeline.ask("snapshot", tmp_path / "graph.parquet")
    assert (taken["edges"], taken["as_of"]) == (expected["edges"], expected["last_time"])
    assert taken["offsets"]


@pytest.mark.system
def test_an_operators_day(pipeline):
    """One worker for several stories, since each start costs seconds."""
    worker = pipeline.start("--rule", "rate", "--warm-up", "0", "--sketch", "exact")

    # Bad records become dead letters, and the stream goes on. Three partitions stay idle.
    future = json.dumps({"sender": "a", "recipient": "b", "time": "2999-01-01T00:00:00Z"}).encode()
    bad = [b"\xff\x00 not json", b'{"sender": "a"}', b"[" * 100_000, future]
    good = records_of(messages(("a", "b c", 0), ("b", "c", 1), ("c", "d", 2)))
    sent = pipeline.send([good[0], *bad, *good[1:]], partition=2)
    status = pipeline.rest()
    assert (status["events"], status["edges"], status["dead_letters"]) == (4, 4, 4)
    letters = pipeline.read(pipeline.topics.dead_letters)
    assert [base64.b64decode(letter["base64"]) for letter in letters] == bad
    assert [(one["partition"], one["offset"]) for one in letters] == [
        (2, r.offset) for r in sent[1:5]
    ]
    assert "recipient" in letters[1]["reason"]

    # A wild time and late events blind no window.
    story = [("s", crowd("r", 6), 10), ("s", "z", 10**7), ("x", "y", 11), ("s", crowd("q", 6), 12)]
    for row in [*story, ("tardy", crowd("r", 11), -5000)]:
        pipeline.send(records_of(messages(row)), partition=1)
        status = pipeline.rest()
    assert [alert["sender"] for alert in pipeline.read(pipeline.topics.alerts)] == ["s", "tardy"]
    assert status["late"] >= 11

    # An exemption needs no restart.
    assert pipeline.ask("exempt", "add", "@News.example") == ["@news.example"]
    time.sleep(1)
    blasts = ("weekly@news.example", crowd("r", 11), 20), ("spam@x.example", crowd("r", 11), 20)
    pipeline.send(records_of(messages(*blasts)))
    pipeline.rest()
    assert [a["sender"] for a in pipeline.read(pipeline.topics.alerts)][2:] == ["spam@x.example"]

    # A deletion shows at once in clustering, and in the balls after a rebuild.
    deletion = {"sender": "b", "recipient": "c", "op": "delete", "time": 1_700_000_030}
    pipeline.send([json.dumps([deletion, deletion | {"sender": "nobody"}]).encode()])
    assert pipeline.rest()["vertices"] == status["vertices"] + 2
    assert pipeline.ask("query", "clustering", "a", "b", "c")["links"] == 2
    assert pipeline.ask("query", "size", "b")[0]["two_hop"] == 4
    pipeline.ask("rebuild")
    assert pipeline.ask("query", "size", "b")[0]["two_hop"] == 3

    worker.signal(signal.SIGTERM)
    assert worker.process.wait(10) == 0
    assert "Traceback" not in worker.log

    # Settings that are built into the state cannot change.
    for flags, named in [
        ([], "--sketch is exact there, not hll"),
        (
            ["--sketch", "exact", "--seed", "3", "--directed"],
            "--directed.*--seed is 0 there, not 3",
        ),
        (["--sketch", "exact", "--partitions", "2"], "--partitions is 4 there, not 2"),
    ]:
        refused = pipeline.run("worker", *flags)
        assert refused.returncode == 2
        assert re.search(named, refused.stderr)


@pytest.mark.system
def test_records_past_the_usual_size_and_a_blast_of_50000(pipeline):
    pipeline.start("--warm-up", "0")
    now = time.time()
    recipients = [f"someone-with-a-long-address-{n}@example.org" for n in range(50_000)]
    pipeline.send([json.dumps({"sender": "s", "recipient": recipients, "time": now}).encode()])
    assert pipeline.rest()["edges"] == 50_000
    [alert] = pipeline.read(pipeline.topics.alerts)
    assert alert["recipients"] == 50_000
    assert pipeline.ask("query", "size", recipients[0])[0]["two_hop"] == pytest.approx(50_001, 0.2)


@pytest.mark.system
def test_up_runs_a_real_stream_and_stops_all_that_it_started(pipeline, data, tmp_path):
    ports = free_port(), free_port()
    pipeline.environment |= {
        "HOPWATCH_KAFKA": f"127.0.0.1:{ports[0]}",
        "HOPWATCH_REDIS": f"redis://127.0.0.1:{ports[1]}",
    }
    command = [
        *HOPWATCH,
        "up",
        "--workers",
        "2",
        f"--kafka-port={ports[0]}",
        f"--redis-port={ports[1]}",
    ]
    up = Worker(command, pipeline.environment, tmp_path / "up.log")
    pipeline.workers.append(up)
    up.wait_for("Ctrl-C")

    file = data / "email-Eu-core-temporal.txt.gz"
    pipeline.ask("publish", file)
    status, expected = pipeline.ask("status", "--wait"), pipeline.ask("replay", file)
    assert (status["events"], status["vertices"], status["edges"]) == (332_334, 986, 24_929)
    alerts = pipeline.run("tail", "alerts", "--all", "--json").stdout.splitlines()
    assert {json.loads(line)["id"] for line in alerts} == {a["id"] for a in expected["alerts"]}
    assert pipeline.ask("query", "top")["top"] == expected["top"]

    children = psutil.Process(up.process.pid).children(recursive=True)
    up.signal(signal.SIGINT)
    assert up.process.wait(20) == 0
    assert len(children) == 4
    assert not any(child.is_running() for child in children)

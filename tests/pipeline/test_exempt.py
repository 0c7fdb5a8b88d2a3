"""What an operator does to a running worker's verdicts: exemptions and the warm-up."""

import time
from itertools import count

import pytest

from rig.pipeline import records_of, write_csv
from rig.streams import START, crowd, messages
from stream_app.broker import kafka
from stream_app.clock import SECOND
from stream_app.demo.traffic import generate_traffic

DAY = 86_400
SENDERS = {"boss@a.example", "news@b.example", "bot-7@c.example", "own@d.example", "x@c.example"}


def flagged(pipeline, senders, seconds, size=11):
    """Those of the senders who draw an alert by writing to new addresses at that time."""
    kafka.ensure_topics(pipeline.settings)
    before = len(pipeline.read(pipeline.topics.alerts))
    blasts = ((sender, crowd(f"{seconds}-{sender}-", size), seconds) for sender in senders)
    pipeline.send(records_of(messages(*blasts)))
    pipeline.rest()
    return {alert["sender"] for alert in pipeline.read(pipeline.topics.alerts)[before:]}


@pytest.mark.system
def test_exemptions_come_and_go_without_a_restart(pipeline):
    flags = "--warm-up", "0", "--exempt", "own@d.example"
    worker, incidents = pipeline.start(*flags), count(0, 2 * DAY)
    assert flagged(pipeline, SENDERS, next(incidents)) == SENDERS - {"own@d.example"}

    rules = pipeline.ask("exempt", "add", "Boss@A.example", "@b.example", "bot-*@c.example")
    assert rules == ["@b.example", "boss@a.example", "bot-*@c.example"]
    time.sleep(1)
    assert flagged(pipeline, SENDERS, next(incidents)) == {"x@c.example"}

    # What it sent while exempt has become its habit, so it takes more to draw an alert.
    pipeline.ask("exempt", "remove", "@b.example")
    time.sleep(1)
    assert flagged(pipeline, SENDERS, next(incidents), 20) == {"x@c.example", "news@b.example"}
    assert worker.process.poll() is None

    worker.kill()
    pipeline.start(*flags)
    assert flagged(pipeline, SENDERS, next(incidents), 20) == {"x@c.example", "news@b.example"}


@pytest.mark.system
def test_a_wrong_use_of_exempt_changes_nothing(pipeline):
    pipeline.ask("exempt", "add", "a")
    for words, cause in [(["remove", "a", "b"], "no such exemption: b"), (["add"], "needs a RULE")]:
        refused = pipeline.run("exempt", *words)
        assert refused.returncode == 2
        assert cause in refused.stderr
    assert pipeline.ask("exempt", "list") == ["a"]


@pytest.mark.system
def test_old_logs_cut_the_warm_up_short(pipeline, tmp_path):
    pipeline.start()
    assert flagged(pipeline, ["early"], 0) == set()
    assert "warm-up       at most 3 days of event time to go" in pipeline.run("status").stdout

    old = generate_traffic(people=60, days=7, start=START - 7 * DAY * SECOND).events
    pipeline.ask("publish", write_csv(old, tmp_path / "old.csv"))
    assert pipeline.rest()["warm_up"] is None
    assert "warm-up       over" in pipeline.run("status").stdout
    assert flagged(pipeline, ["later"], 60) == {"later"}


@pytest.mark.system
def test_status_reports_the_workers_warm_up_and_not_its_own_default(pipeline):
    pipeline.start("--warm-up", "7d", "--window", "1m")
    pipeline.send(records_of(messages(("a", "b", 0))))
    assert flagged(pipeline, ["early"], 5 * DAY) == set()
    assert pipeline.ask("status")["warm_up"] == "2 days of event time to go"

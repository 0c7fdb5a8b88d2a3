"""Smaller runs of the two trials: real mail, taken as legitimate, and simulated attacks."""

import csv
import gzip

import pytest

from benchmarks import spamtrial, stolentrial
from benchmarks.detectors import STREAMS, hopwatch, read_stream
from stream_app.settings import Settings

pytestmark = pytest.mark.system


@pytest.mark.parametrize(
    ("stream", "false_alerts"), [("enron", 10), ("eu-core", 2), ("manufacturer", 7)]
)
def test_thefts_are_stopped_and_hardly_anyone_else(data, stream, false_alerts):
    events = stolentrial.as_mail(read_stream(data / STREAMS[stream]))
    rounds = stolentrial.make_rounds(events, seeds=[0], rounds=5)
    found = stolentrial.score(stolentrial.DETECTORS["hopwatch"], events, rounds)
    assert found.false_alerts <= false_alerts
    assert found.false_blocks <= 1
    assert min(caught.share for caught in found.alerted.values()) >= 0.85
    assert found.alerted["blast"].reached <= 15
    assert found.alerted["directory"].reached <= 40
    for kind in stolentrial.OUTBOUND:
        assert found.blocked[kind].share >= 0.95
        assert found.blocked[kind].reached <= 50


@pytest.mark.parametrize("stream", ["eu-core", "manufacturer"])
def test_small_blasts_are_caught_and_at_most_one_real_burst_in_fifty(data, stream):
    found = spamtrial.score(hopwatch(Settings()), read_stream(data / STREAMS[stream]), [0], 4)
    assert found.bursts > 300
    assert found.false_share <= 0.02
    assert sum(found.recall.values()) >= 0.95 * len(found.recall)
    assert found.recall["hijack"] >= 0.8


def test_real_spammers_that_burst_are_caught(data):
    path = data / "spamassassin-headers.csv.gz"
    with gzip.open(path, "rt") as file:
        spammers = {row["sender"] for row in csv.DictReader(file) if row["spam"] == "1"}
    events = read_stream(path)
    bursting = spammers & {burst.sender for burst in spamtrial.find_bursts(events)}
    assert len(bursting) == 153
    assert len(bursting & hopwatch(Settings())(events).keys()) >= 150

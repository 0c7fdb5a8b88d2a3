"""`format-1.sqlite.gz` is what the release stored of `past()`, with `--warm-up 1d`."""

import gzip
from pathlib import Path

import pytest

from stream_app.local.replay import replaying
from tests.spam.mailing import BLAST, DAY, EVE, HOUR, NEWS, WEEK, brief, events_of, sent, site

BOSS, BILLING, CARLA = (f"{name}@example.org" for name in ("boss", "billing", "carla"))
STAFF = [f"staff{number}@example.org" for number in range(80)]
UPGRADE = WEEK + 2 * HOUR


def outsiders(name, count):
    return [f"{name}{number}@far.example" for number in range(count)]


def past():
    """Eve's theft, and an invoice run, are under way when it ends."""
    return (
        sent(NEWS, outsiders("reader", 200), 0)
        + sent(BOSS, STAFF, 0, 0)
        + sent(CARLA, STAFF, 0, 0)
        + [row for one in STAFF for row in sent(one, [BOSS], HOUR)]
        + sent(BOSS, STAFF, WEEK, 0)
        + sent(BILLING, outsiders("customer", 80), UPGRADE - 80 * 90, 90)
        + sent(EVE, outsiders("victim", 100), UPGRADE - 100)
    )


@pytest.fixture
def upgraded(tmp_path):
    stored = Path(__file__).with_name("format-1.sqlite.gz").read_bytes()
    (tmp_path / "state.sqlite").write_bytes(gzip.decompress(stored))

    def go_on(rows):
        with replaying(site(warm_up=DAY), tmp_path) as replay:
            replay.feed([events_of(rows)])
            replay.finish()
        return brief(replay.alerts)

    return go_on


def test_usual_mail_draws_nothing_after_an_upgrade(upgraded):
    assert upgraded(sent(BILLING, outsiders("more", 30), UPGRADE, 90)) == []
    for week in range(2, 9):
        rows = sent(NEWS, outsiders("reader", 200 + 60 * week), week * WEEK)
        rows += sent(BILLING, outsiders(f"week{week}-", 100), week * WEEK, 90)
        assert upgraded(rows + sent(BOSS, STAFF, week * WEEK, 0)) == []


def test_a_theft_under_way_is_blocked_with_no_second_warning(upgraded):
    assert upgraded(sent(EVE, outsiders("next", 100), UPGRADE)) == BLAST[1:]


def test_mail_to_colleagues_has_raised_no_limit(upgraded):
    assert upgraded(sent(CARLA, outsiders("next", 100), 2 * WEEK))[-1] == BLAST[-1]

"""The signs that logs add, on generated mail: there is no real data for them."""

import pytest

from stream_app.events import Outcome
from tests.spam.mailing import (
    BLAST,
    DAY,
    DRIP,
    EVE,
    NEWS,
    WEEK,
    fresh,
    received,
    sent,
    summary_of,
    verdicts,
)


def bouncing(sender, recipients, time, one_in, delay=None):
    """With a delay, each bounce is an event of its own."""
    rows = sent(sender, recipients, time, 90)
    bounces = sent(sender, recipients, time + (delay or 0), 90, outcome=Outcome.BOUNCED)[::one_in]
    return bounces + (rows if delay else [row for i, row in enumerate(rows) if i % one_in])


def roaming(recipients, origins, pause=600):
    return [
        row
        for i, (recipient, origin) in enumerate(zip(recipients, origins, strict=False))
        for row in sent(EVE, [recipient], i * pause, origin=origin)
    ]


@pytest.mark.parametrize("delay", [None, 5])
def test_a_list_that_mostly_bounces_is_blocked_sooner(delay):
    found = verdicts(bouncing(EVE, fresh(100), 0, 2, delay))
    assert found == [("warn", "bounces", 19), ("block", "bounces", 26)]


def test_a_few_bounces_change_nothing():
    assert verdicts(bouncing(EVE, fresh(100), 0, 5)) == DRIP


def test_bounces_give_away_a_blast_within_a_newsletters_limit():
    rows = sent(NEWS, fresh(300), 0) + bouncing(NEWS, fresh(200), WEEK, 3)
    assert verdicts(rows, warm_up=DAY) == [("warn", "bounces", 28)]


def test_old_readers_who_are_gone_do_not_count_against_the_new_ones():
    readers = fresh(800)
    issue = sent(NEWS, readers[20:] + fresh(30), WEEK, 0)
    issue += sent(NEWS, readers[:20], WEEK, 0, outcome=Outcome.BOUNCED)
    assert verdicts(sent(NEWS, readers, 0, 0) + issue, warm_up=DAY) == []


def test_an_outsider_cannot_make_answers_bounce_against_a_user():
    forged = fresh(100)
    assert verdicts(received(EVE, forged, 0) + bouncing(EVE, forged, 1, 1)) == []


def test_refused_attempts_count():
    assert verdicts(sent(EVE, fresh(60), 0, outcome=Outcome.REFUSED)) == BLAST


def test_one_login_from_many_addresses_warns_and_then_blocks_sooner():
    origins = [f"203.0.113.{number}" for number in range(100)]
    assert verdicts(roaming([NEWS] * 100, origins)) == [("warn", "origins", 0)]
    assert verdicts(roaming(fresh(100), origins)) == [
        ("warn", "origins", 21),
        ("block", "origins", 26),
    ]


def test_many_addresses_stay_a_sign_for_as_long_as_they_go_on():
    origins = [f"10.0.{number // 200}.{number % 200}" for number in range(400)]
    found = verdicts(roaming([NEWS] * 355 + fresh(45), origins))
    assert found == [("warn", "origins", 0), ("block", "origins", 26)]


@pytest.mark.parametrize(
    ("origin", "pause"),
    [("2001:db8::{:x}", 600), ("203.0.113.{}", 2 * 3600), ("web-{}", 600)],
    ids=["IPv6", "slow", "no address"],
)
def test_a_traveller_draws_nothing(origin, pause):
    assert verdicts(roaming(fresh(1) * 100, map(origin.format, range(100)), pause)) == []


def test_an_alert_shows_the_facts_of_its_own_mail_only():
    earlier = sent(EVE, ["boss@example.org"], -3600, origin="192.0.2.1", message="OWN")
    theft = [
        row
        for i in range(30)
        for row in sent(EVE, fresh(6), i, 0, origin="203.0.113.9", message=f"Q{i}", claimed="a@b.c")
    ]
    warning, block = summary_of(earlier + theft)["alerts"]
    assert (warning["origins"], warning["claimed_senders"]) == (["203.0.113.9"], ["a@b.c"])
    assert (warning["messages"], block["messages"][0]) == (["Q1", "Q0"], "Q8")

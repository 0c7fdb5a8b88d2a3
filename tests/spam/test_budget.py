import random
from itertools import pairwise

import pytest

from rig.streams import replayed
from stream_app.demo.traffic import generate_traffic
from stream_app.settings import Settings
from tests.spam.mailing import (
    BLAST,
    DAY,
    DRIP,
    EVE,
    HOUR,
    NEWS,
    WEEK,
    fresh,
    received,
    sent,
    summary_of,
    verdicts,
)


@pytest.mark.parametrize(
    ("pause", "expected"),
    [(0, [("block", "strangers", 300)]), (1, BLAST), (90, DRIP), (1500, DRIP)],
)
def test_a_theft_draws_one_warning_and_one_block_however_long_it_lasts(pause, expected):
    assert verdicts(sent(EVE, fresh(300), 0, pause)) == expected


def test_padding_with_contacts_hides_nothing():
    book = fresh(40, "example.org")
    padding = sent(EVE, book * 10, WEEK) + sent(EVE, book, 0, HOUR)
    assert verdicts(padding + sent(EVE, fresh(100), WEEK + 100, 3))[-1] == DRIP[-1]


def test_an_alert_names_its_limit_and_a_block_what_to_do():
    rows = sent(NEWS, fresh(40), 0) + sent(NEWS, fresh(90), WEEK, 90)
    warning, block = summary_of(rows, warm_up=DAY)["alerts"]
    assert warning["reason"] == (
        "Wrote to 61 outside strangers within a day, past its limit of 60 for a warning."
    )
    assert "past its limit of 80 for a block" in block["reason"]
    assert "advice" not in warning
    assert f"hopwatch blocked release {NEWS}" in block["advice"]


@pytest.mark.parametrize("interval", [DAY, WEEK, 30 * DAY])
def test_a_run_to_new_customers_that_grows_draws_nothing(interval):
    rng, rows = random.Random(0), []
    for run in range(14):
        rows += sent(NEWS, fresh(round(8 * 1.3**run)), run * interval + rng.randrange(1500))
    assert verdicts(rows) == []


def test_a_bulk_sender_keeps_its_limit_when_its_first_mail_is_forgotten():
    rows = [row for day in range(16) for row in sent(NEWS, fresh(100), day * DAY)]
    assert verdicts(rows, warm_up=DAY, keep=8 * DAY) == []


def test_a_large_list_may_gain_a_quarter_at_once():
    rows = [row for day in range(40) for row in sent(NEWS, fresh(10), day * DAY)]
    assert verdicts(rows + sent(NEWS, fresh(200), 41 * DAY))[-1] == ("block", "strangers", 101)


@pytest.mark.parametrize("pause", [1, 90])
def test_mail_that_drew_an_alert_raises_no_limit(pause):
    waves = [sent(EVE, fresh(size), i * WEEK, pause) for i, size in enumerate((28, 45, 500, 500))]
    warning, block = BLAST if pause == 1 else DRIP
    found = verdicts([row for wave in waves for row in wave])
    assert found == [warning, warning, warning, block, warning, block]


def test_the_tail_of_a_blast_raises_no_limit():
    late = sent(EVE, fresh(1), 23 * HOUR + 480)  # when 20 of the blast are left in the day
    found = verdicts(sent(EVE, fresh(500), 0) + late + sent(EVE, fresh(60), WEEK, 90))
    assert found == BLAST + DRIP


def test_mail_of_the_warm_up_is_habit_at_once():
    rows = sent(NEWS, fresh(300), HOUR) + sent(NEWS, fresh(20), 3 * HOUR, 90)
    assert verdicts(rows + sent("a@example.org", fresh(1), 0), warm_up=2 * HOUR) == []


def test_a_steady_sender_outlives_a_warm_up_that_is_shorter_than_a_day():
    staff = fresh(12, "example.org")
    chatter = [row for a in staff for row in sent(a, staff[:8] * 12, 0, 100)]
    steady = sent(NEWS, fresh(900), 0, 300)
    found = summary_of(chatter + steady + sent(EVE, fresh(60), 6 * HOUR), warm_up=None)["alerts"]
    assert [(alert["sender"], alert["level"]) for alert in found] == [(EVE, "warn"), (EVE, "block")]


def test_an_exempt_sender_is_not_blocked():
    assert verdicts(sent(EVE, fresh(500), 0), exempt=("eve",)) == []


def test_answers_neither_count_nor_raise_the_limit():
    askers = fresh(140)
    answers = received(EVE, askers, 0) + sent(EVE, askers, HOUR)
    assert verdicts(answers) == []
    assert verdicts(answers + sent(EVE, fresh(60), WEEK))[-1] == BLAST[-1]


def test_victims_whose_mail_was_forged_beforehand_still_draw_a_warning():
    victims = fresh(500)
    [(level, kind, _)] = verdicts(received(EVE, victims, 0) + sent(EVE, victims, HOUR))
    assert (level, kind) == ("warn", "sweep")


@pytest.mark.parametrize(("domain", "last"), [("far.example", "block"), ("example.org", "warn")])
def test_an_endless_burst_that_turns_bad_is_caught(domain, last):
    endless = sent(EVE, fresh(20) * 450, 0, 29)
    found = summary_of(endless + sent(EVE, fresh(400, domain), 2.5 * DAY))["alerts"]
    assert found[0]["time"] < "2023-11-15" < "2023-11-17" < found[1]["time"]
    assert found[-1]["level"] == last


def test_ids_without_domains_have_budgets_too():
    rows = sent("eve", [f"n{number}" for number in range(100)], 0, 90)
    assert verdicts(rows, local_domain=()) == DRIP


def test_ids_without_domains_may_greet_a_group_slowly():
    people = [f"n{number}" for number in range(600)]
    team = [row for a in people[:60] for row in sent(a, people[:60], 0, 4 * HOUR)]
    others = [row for a, b in pairwise(people) for row in sent(a, [b, people[-len(b)]], 0)]
    others += [row for i, a in enumerate(people[60:]) for row in sent(a, people[i + 61 :][:12], 0)]
    chosen = {"local_domain": (), "warm_up": 20 * DAY}
    assert verdicts(team + others + sent("new", people[:60], 30 * DAY, 90), **chosen) == []
    assert verdicts(team + others + sent("new", people[::10], 30 * DAY, 90), **chosen) == DRIP


def test_one_link_in_each_run_does_not_raise_a_limit_again_and_again():
    others = [
        row for n in range(3000) for row in sent(f"a{n}", [f"b{n}", f"b{n - 9}", f"b{n - 18}"], 0)
    ]
    rows = [
        row
        for run, size in enumerate((24, 38, 98))
        for row in sent("eve", [f"a{run}", f"b{run}", *(f"n{run}-{n}" for n in range(size))], 0)
    ]
    rows = [(*row[:2], DAY + 90 * at, row[3]) for at, row in enumerate(rows)]
    assert verdicts(others + rows, local_domain=())[-1][0] == "block"


@pytest.mark.parametrize("chosen", [{"sensitivity": 0}, {"threshold": 30}])
def test_settings_that_spare_bursts_raise_the_limits(chosen):
    assert verdicts(sent(EVE, fresh(200), 0, 90), **chosen) == [
        ("warn", "strangers", 76),
        ("block", "strangers", 151),
    ]


def test_an_ordinary_sender_has_no_record():
    replay = replayed(Settings(), generate_traffic(people=100, days=6).events)
    spam = replay.partition.spam
    assert 0 < len(spam.incidents.senders.entries) <= replay.summary()["bursts"]
    assert len(spam) == len(spam.trails) == 0

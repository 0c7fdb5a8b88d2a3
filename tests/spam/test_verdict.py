import random
from itertools import pairwise, permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rig.streams import replayed
from stream_app.clock import SECOND, rfc3339
from stream_app.demo.traffic import generate_traffic
from stream_app.events import Events
from stream_app.local.replay import replaying
from stream_app.settings import Settings
from stream_app.spam import verdict

HOUR, DAY = 3600, 86_400
TEAMS = [[f"team{team}-{member}" for member in range(15)] for team in range(8)]
STAFF = [person for team in TEAMS for person in team]
MIXED = [team[member] for member in range(1, 5) for team in TEAMS]


def office(hours=6):
    """Every hour, everyone writes to each team mate, too slowly to make a burst."""
    return [
        (sender, recipient, hour * HOUR + team.index(recipient) * 240)
        for hour in range(hours)
        for team in TEAMS
        for sender, recipient in permutations(team, 2)
    ]


def social_site():
    """Four days on which most messages are the first between their two people."""
    rng = random.Random(0)
    return [(*rng.sample(STAFF, 2), rng.randrange(4 * DAY)) for _ in range(800)]


def mail(sender, recipients, time, pause=2):
    return [(sender, recipient, time + i * pause) for i, recipient in enumerate(recipients)]


def outsiders(count, first=0):
    return [f"outsider-{number}" for number in range(first, first + count)]


def events_of(rows):
    rows = sorted(rows, key=lambda row: row[2])
    return Events.of((a, b, time * SECOND) for a, b, time in rows)


def run(rows, **chosen):
    return replayed(Settings(**chosen), events_of(rows)).summary()


def alerts(rows, **chosen):
    return run(rows, **chosen)["alerts"]


def burst_alerts(rows, **chosen):
    return [alert for alert in alerts(rows, **chosen) if alert["kind"] == "burst"]


def alert_days(rows, **chosen):
    return [int(alert["time"][8:10]) - 1 for alert in burst_alerts(rows, **chosen)]


@pytest.mark.parametrize("sender", ["fresh", "team0-0"])
@pytest.mark.parametrize("targets", [MIXED, outsiders(300)], ids=["staff", "never seen"])
def test_a_blast_at_strangers_draws_one_warning_and_at_most_one_block(sender, targets):
    found = alerts(office() + mail(sender, targets, 7 * HOUR))
    expected = [(sender, "warn", 11), (sender, "block", 51)][: 1 + (len(targets) > 50)]
    assert [(one["sender"], one["level"], one["recipients"]) for one in found] == expected


@pytest.mark.parametrize("sender", ["team0-0", "team1-0", "new employee"])
def test_mail_to_a_team_is_no_spam_whoever_sends_it(sender):
    summary = run(office() + mail(sender, TEAMS[0][1:], 7 * HOUR))
    assert (summary["bursts"], summary["alerts"]) == (1, [])


def test_a_team_among_the_recipients_does_not_cover_the_others():
    (alert,) = alerts(office() + mail("fresh", TEAMS[0][:12] + outsiders(36), 7 * HOUR, pause=0))
    assert alert["score"] == 36 / 48
    assert alert["reason"] == (
        "Wrote to 48 recipients within 10 minutes, 48 of them strangers to the sender, "
        "of whom 36 know no other recipient: a burst past its limit of 33 strangers."
    )


def test_an_alert_carries_its_evidence():
    (alert,) = alerts(office() + mail("team0-0", MIXED, 7 * HOUR, pause=0))
    assert (alert["recipients"], alert["new_recipients"], alert["links"]) == (32, 28, 8 * 4 * 3)
    assert alert["score"] == 28 / 32
    assert alert["expected_links"] == pytest.approx(32 * 31 * 14 / len(STAFF), rel=0.2)
    assert alert["reason"].startswith(
        "Wrote to 32 recipients within 10 minutes, 28 of them strangers to the sender, "
        "with 96 links among the recipients where chance gives 1"
    )


def test_an_alert_names_a_sample_and_bounds_the_links():
    (alert,) = alerts(office() + mail("fresh", MIXED, 7 * HOUR, pause=0))
    assert alert["clustering"] == 96 / (32 * 31) <= alert["upper_bound"] < 0.2
    assert alert["sample"] == sorted(MIXED)
    linked = {(alert["sample"][u], alert["sample"][v]) for u, v in alert["sample_links"]}
    assert linked == {(a, b) for a, b, _ in office(hours=1) if a in MIXED and b in MIXED}


def test_a_blast_that_lasts_hours_draws_one_alert_and_the_next_one_another():
    blasts = mail("x", outsiders(3000), DAY, pause=5) + mail("x", outsiders(20, 3000), 3 * DAY)
    first, second = burst_alerts(office() + blasts)
    assert first["id"] != second["id"]
    assert first["reason"] == (
        "Wrote to 11 recipients within 10 minutes, all of them addresses never seen before: "
        "a burst past its limit of 7 strangers."
    )


def test_a_large_blast_is_judged_on_a_sample():
    (alert,) = alerts(office() + mail("fresh", outsiders(5000), 7 * HOUR, pause=0))
    assert (alert["new_recipients"], alert["score"]) == (5000, 1)
    assert (alert["level"], alert["examined"], alert["links"]) == ("block", 512, 0)


def test_those_who_wrote_first_are_no_strangers():
    questions = [(customer, "support", HOUR) for customer in outsiders(40)]
    assert alerts(office() + questions + mail("support", outsiders(40), 7 * HOUR)) == []


def test_a_widely_known_account_is_caught_though_half_its_targets_know_it():
    known = [(person, "team0-0", HOUR) for person in STAFF[15:60]]
    blast = STAFF[15:60:3] + STAFF[60::6] + outsiders(5)
    assert len(alerts(office() + known + mail("team0-0", blast, 7 * HOUR, pause=0))) == 1
    usual = TEAMS[1][1:] + outsiders(14)
    assert alerts(office() + mail("team1-0", usual, 7 * HOUR, pause=0)) == []


@pytest.mark.parametrize("sender", ["fresh", "team0-0"])
def test_a_second_wave_is_caught_and_says_why(sender):
    waves = mail(sender, MIXED, DAY) + mail(sender, MIXED[::-1], 3 * DAY)
    _, second = alerts(office() + waves)
    assert "known only from an alerted burst" in second["reason"]


def test_the_tail_of_a_long_blast_makes_no_acquaintances():
    targets = outsiders(1000)
    waves = mail("fresh", targets, DAY, pause=5) + mail("fresh", targets[-20:], 3 * DAY)
    assert alert_days(office() + waves) == [1, 3]


def test_a_spammer_who_keeps_finding_new_targets_is_never_forgiven():
    waves = [row for day in range(1, 9) for row in mail("x", outsiders(30, 30 * day), day * DAY)]
    assert alert_days(office() + waves) == list(range(1, 9))


@pytest.mark.parametrize(("interval", "alerted"), [(1, [1, 2]), (7, [1])])
def test_a_new_newsletter_is_not_condemned_for_good(interval, alerted):
    issues = [
        row
        for issue in range(5)
        for row in mail("news", outsiders(100, 5 * issue), (1 + issue * interval) * DAY)
    ]
    assert alert_days(office() + issues) == alerted


def test_a_newsletter_may_grow_but_not_turn_into_a_blast():
    first = office() + mail("news", outsiders(200), 0)
    newest_first = outsiders(30, 200) + outsiders(200)
    assert alerts(first + mail("news", newest_first, 7 * DAY)) == []
    assert len(alerts(first + mail("news", outsiders(200, 200), 7 * DAY))) == 1


def issues(size, joining, pause, first_day=0, interval=7, newest_first=True):
    """Five issues to a list that loses its oldest readers as fast as it gains new ones."""
    order = -1 if newest_first else 1
    return [
        row
        for issue in range(5)
        for row in mail(
            "news",
            outsiders(size, joining * issue)[::order],
            (first_day + issue * interval) * DAY,
            pause,
        )
    ]


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_throttled_newsletter_may_fill_a_window_with_new_subscribers(newest_first):
    rows = office() + issues(300, 40, pause=30, newest_first=newest_first)
    assert alert_days(rows, warm_up=DAY) == []


def test_a_throttled_blast_from_a_newsletters_account_is_added_up():
    first = office() + mail("news", outsiders(300), 0, pause=30)
    (alert,) = alerts(first + mail("news", outsiders(300, 300), 7 * DAY, pause=30), warm_up=DAY)
    assert alert["recipients"] == 20
    assert alert["time"] < rfc3339((7 * DAY + 120 * 30) * SECOND)


@pytest.mark.parametrize(
    ("joining", "first_day", "interval", "alerted"),
    [(60, 0, 7, [7]), (60, 1, 7, [1, 8]), (20, 1, 1, [1, 2, 3])],
)
def test_a_list_whose_many_new_subscribers_come_first_is_learnt(
    joining, first_day, interval, alerted
):
    assert alert_days(office() + issues(200, joining, 1, first_day, interval)) == alerted


def test_a_second_wave_buys_no_right_to_new_targets():
    waves = mail("x", outsiders(100), DAY) + mail("x", outsiders(100), 2 * DAY)
    assert alert_days(office() + waves + mail("x", outsiders(20, 100), 3 * DAY)) == [1, 2, 3]


def test_endless_mail_to_a_few_readers_buys_no_right_to_a_blast():
    monitoring = mail("monitor", outsiders(20) * 200, 0, pause=20)
    assert alert_days(office() + monitoring + mail("monitor", outsiders(40, 20), 3 * DAY)) == [3]


def test_a_burst_among_acquaintances_needs_no_subset_query():
    replay = replayed(Settings(), events_of(office() + mail("team0-0", TEAMS[0], 7 * HOUR)))
    assert replay.summary()["bursts"] == 1
    assert replay.partition.spam.bursts.pairs_tested == 0


@pytest.mark.parametrize("seed", range(3))
def test_verdicts_depend_on_neither_batches_nor_restarts_nor_the_shortcut(
    seed, tmp_path, monkeypatch
):
    rng = random.Random(seed)
    rows = office(hours=3)
    for wave in range(40):
        targets = outsiders(rng.choice([15, 40, 90]), rng.randrange(0, 10 * wave + 1, 10))
        targets = (targets + rng.sample(STAFF, rng.randrange(20)))[:: rng.choice([1, -1])]
        sender = rng.choice(["a", "b", "c", "d", "team0-0", "team1-0"])
        rows += mail(sender, targets, wave * DAY // 3, rng.choice([0, 2, 40]))
    events, chosen = events_of(rows), Settings(sensitivity=[0.5, 0.2, 0.8][seed])

    def verdicts(found):
        return [(alert["id"], alert["reason"]) for alert in found]

    expected = verdicts(replayed(chosen, events).alerts)
    assert 5 < sum("a burst" in reason for _, reason in expected) < 40

    cuts = [cut for cut in range(1, len(events)) if events.time[cut - 1] < events.time[cut]]
    in_pieces = []
    for first, last in pairwise([0, *sorted(rng.sample(cuts, 12)), len(events)]):
        with replaying(chosen, tmp_path) as replay:
            replay.feed([events[first:last]])
            replay.finish()
        in_pieces += replay.alerts
    assert verdicts(in_pieces) == expected

    monkeypatch.setattr(verdict, "is_doubtful", lambda *_: True)
    assert verdicts(replayed(chosen, events).alerts) == expected


@pytest.mark.parametrize(
    ("traffic", "sender", "pause", "alerted"),
    [
        (social_site, "team0-0", 25, 0),
        (social_site, "team0-0", 2, 1),
        (social_site, "fresh", 25, 1),
        (office, "team0-0", 25, 1),
    ],
)
def test_members_may_greet_strangers_by_hand_where_all_do(traffic, sender, pause, alerted):
    assert len(alerts(traffic() + mail(sender, outsiders(20), 4 * DAY, pause))) == alerted


def test_repetitive_traffic_ends_the_warm_up_within_hours():
    assert "at most 3 days" in run(office(hours=1))["warm_up"]
    assert run(office(hours=3))["warm_up"] is None


def test_the_warm_up_lasts_three_days_at_most():
    blasts = [row for day in (1, 2, 4) for row in mail(f"fresh{day}", outsiders(20), day * DAY)]
    assert alert_days(social_site() + blasts) == [4]


def test_a_huge_blast_neither_restarts_the_warm_up_nor_hides_the_next_spammer():
    flood = mail("first", outsiders(20_000), 7 * HOUR, pause=0)
    found = alerts(office() + flood + mail("second", MIXED, 8 * HOUR))
    assert [alert["sender"] for alert in found] == ["first", "second"]


def test_machines_that_talk_all_night_do_not_end_the_warm_up():
    heartbeat = mail("cron", ["root"] * 600, 0, pause=60)
    assert run(heartbeat)["warm_up"]
    assert run(office(hours=1) + mail("cron", ["root"] * 10, HOUR, pause=HOUR))["warm_up"]


@pytest.mark.parametrize("warm_up", [None, 2 * HOUR])
def test_the_warm_up_is_reported_for_exactly_as_long_as_it_silences(warm_up):
    outcomes = set()
    for time in range(HOUR, 3 * HOUR, 600):
        earlier = [row for row in office() if row[2] < time]
        summary = run(earlier + mail("x", outsiders(20), time, pause=0), warm_up=warm_up)
        outcomes.add((bool(summary["warm_up"]), len(summary["alerts"])))
    assert outcomes == {(True, 0), (False, 1)}


def test_a_fixed_warm_up_replaces_the_default():
    assert len(alerts(mail("fresh", MIXED, 0), warm_up=0)) == 1
    summary = run(office() + mail("fresh", MIXED, 7 * HOUR), warm_up=9 * HOUR)
    assert (summary["alerts"], summary["warm_up"]) == ([], "2.2 hours of event time to go")


@pytest.mark.parametrize(
    ("rule", "senders"),
    [
        ("rate", ["team0-0", "inbound", "outbound"]),
        ("strangers", ["inbound", "outbound"]),
        ("clustering", ["outbound"]),
    ],
)
def test_the_three_rules(rule, senders):
    bursts = (
        mail("team0-0", TEAMS[0][1:], 7 * HOUR)
        + mail("inbound", MIXED, 8 * HOUR)
        + mail("outbound", outsiders(20), 9 * HOUR)
    )
    assert [alert["sender"] for alert in alerts(office() + bursts, rule=rule)] == senders


def test_the_rate_limit_has_nothing_to_learn():
    (alert,) = alerts(mail("fresh", MIXED, 0), rule="rate")
    assert alert["time"] == rfc3339(20 * SECOND)


def test_sensitivity_sets_how_many_strangers_it_takes():
    rows = office()
    for team, strangers in zip(TEAMS, (7, 28, 126), strict=False):
        rows += mail(team[0], team[1:] + outsiders(strangers), 7 * HOUR, pause=0)
    assert [len(alerts(rows, sensitivity=level)) for level in (0, 0.5, 1)] == [1, 2, 3]


@settings(max_examples=15)
@given(
    st.sampled_from(["strangers", "clustering"]),
    st.lists(st.floats(0, 1), min_size=2, max_size=2).map(sorted),
    st.integers(0, 1000),
)
def test_a_higher_sensitivity_never_spares_a_burst(rule, levels, seed):
    rng, rows = random.Random(seed), office(hours=3)
    for sender in rng.sample(STAFF, 30):
        team = next(team for team in TEAMS if sender in team)
        strangers = rng.sample(STAFF + outsiders(50), rng.randint(5, 30))
        rows += mail(sender, rng.sample(team, rng.randint(0, 15)) + strangers, 4 * HOUR, pause=0)
    low, high = (
        {alert["sender"] for alert in alerts(rows, rule=rule, sensitivity=level)}
        for level in levels
    )
    assert low <= high


@pytest.mark.parametrize(("seed", "people"), [(0, 400), (1, 150), (2, 60)])
def test_generated_traffic_yields_its_spammers_and_nobody_else(seed, people):
    traffic = generate_traffic(seed, people, days=15)
    summary = replayed(Settings(), traffic.events).summary()
    assert {alert["sender"] for alert in summary["alerts"]} == traffic.spammers
    assert summary["bursts"] > 2 * len(summary["alerts"])

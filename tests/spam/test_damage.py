import pytest
from click.testing import CliRunner

from rig.pipeline import write_csv
from rig.streams import replayed
from stream_app.cli.replay import replay
from stream_app.clock import rfc3339
from tests.spam.mailing import DAY, EVE, HOUR, NEWS, at, events_of, fresh, sent, site, summary_of


@pytest.mark.parametrize("batch", [7, 10_000])
@pytest.mark.parametrize("pause", [0, 1, 90, 1200])
def test_the_damage_is_the_whole_theft_and_no_other_mail(pause, batch):
    theft = [
        row
        for i, victim in enumerate(fresh(150))
        for row in sent(EVE, [victim], i * pause, origin=f"203.0.113.{i // 10}")
    ]
    own = sent(EVE, fresh(2, "example.org"), -2 * HOUR, 149 * pause + 4 * HOUR, origin="192.0.2.1")
    events = events_of(theft + own)
    batches = [events[first : first + batch] for first in range(0, len(events), batch)]
    assert replayed(site(), *batches).summary()["damage"] == [
        {
            "sender": EVE,
            "recipients": 150,
            "first_time": rfc3339(at(0)),
            "last_time": rfc3339(at(149 * pause)),
            "origins": sorted(f"203.0.113.{number}" for number in range(15)),
        }
    ]


def test_the_damage_of_a_sweep_counts_contacts():
    book = fresh(90, "example.org")
    [damage] = summary_of(sent(EVE, book, 0, HOUR) + sent(EVE, book, 9 * DAY, 3))["damage"]
    assert (damage["recipients"], damage["first_time"]) == (90, rfc3339(at(9 * DAY)))


def test_what_fell_in_the_warm_up_is_listed_by_size():
    rows = sent(NEWS, fresh(40), 0, 900) + sent(EVE, fresh(300), HOUR, 5)
    rows += sent("a@example.org", fresh(10), 0) + sent("spared@example.org", fresh(50), 0)
    rows += sent("in@far.example", fresh(50, "example.org"), 0)
    summary = summary_of(rows + sent(NEWS, fresh(500), 2 * DAY), warm_up=DAY, exempt=("spared",))
    assert summary["unjudged"] == [
        {"sender": EVE, "time": rfc3339(at(HOUR)), "recipients": 300},
        {"sender": NEWS, "time": rfc3339(at(0)), "recipients": 40},
    ]
    assert summary_of(rows)["unjudged"] == []


def test_a_first_run_on_the_incidents_log_names_the_thief_and_how_to_have_it_judged(tmp_path):
    log = tmp_path / "mail.csv"
    rows = (f"{a},{b},{1_700_000_000 + time}\n" for a, b, time, _ in sent(EVE, fresh(70), 0))
    log.write_text("sender,recipient,time\n" + "".join(rows))
    first = " ".join(CliRunner().invoke(replay, [str(log)]).stdout.split())
    assert f"warm-up sender recipients from {EVE} 70 " in first
    assert "--warm-up 0" in first
    second = " ".join(CliRunner().invoke(replay, [str(log), "--warm-up", "0"]).stdout.split())
    assert f"BLOCK {EVE}" in second
    assert f"Damage in all sender recipients first last {EVE} 70 " in second


def test_the_damage_holds_what_a_block_counted_before_the_first_warning():
    rows = sent(EVE, fresh(10), 0, 900) + sent(EVE, fresh(45), 9000)
    [damage] = summary_of(rows)["damage"]
    assert (damage["recipients"], damage["first_time"]) == (55, rfc3339(at(0)))


def test_a_report_outlives_an_alerted_sender(tmp_path):
    rows = sent(EVE, fresh(60), 0) + sent(NEWS, fresh(1) * 9, DAY, DAY)
    file, report = write_csv(events_of(rows), tmp_path / "mail.csv"), tmp_path / "report.html"
    flags = ["--keep", "2d", "--warm-up", "0", "--report", str(report)]
    assert CliRunner().invoke(replay, [str(file), *flags], catch_exceptions=False).exit_code == 0
    assert EVE in report.read_text()

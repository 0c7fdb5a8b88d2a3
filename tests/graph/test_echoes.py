"""A message that the policy service and the log both tell of counts once."""

from hypothesis import given
from hypothesis import strategies as st

from rig.streams import START
from stream_app.clock import SECOND
from stream_app.events import Direction, Events, Mail
from stream_app.graph.echoes import Echoes
from stream_app.local.replay import replaying
from stream_app.settings import Settings


def told(*rows):
    """From (recipient, seconds, asked) and perhaps a direction."""
    return Events.of(
        [
            ("ana@example.org", recipient, START + seconds * SECOND)
            for recipient, seconds, *_ in rows
        ],
        [Mail(direction=(way or [Direction.OUT])[0], asked=asked) for _, _, asked, *way in rows],
    )


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 500), st.booleans())), st.data())
def test_each_pair_counts_as_often_as_the_source_that_told_it_most(rows, data):
    echoes, cut = Echoes(expected=True), data.draw(st.integers(0, len(rows)))
    kept = sum(int((~echoes.find(told(*some))).sum()) for some in (rows[:cut], rows[cut:]))
    tellings = [(recipient, asked) for recipient, _, asked in rows]
    assert kept == sum(max(tellings.count((r, asked)) for asked in (False, True)) for r in "abc")


def test_later_mail_and_mail_the_other_way_are_no_echoes():
    rows = ("b", 0, True, Direction.IN), ("b", 1, False), ("c", 2, True), ("c", 700, False)
    echoes = Echoes(expected=True)
    assert not any(echoes.find(told(row)).any() for row in rows)


def test_an_echo_is_known_after_a_restart(tmp_path):
    for events in (told(("b", 1, True)), told(("b", 1, False), ("c", 2, False))):
        with replaying(Settings(), tmp_path) as replay:
            replay.feed([events])
            replay.finish()
    assert replay.summary()["events"] == 2


def test_a_log_that_is_an_hour_behind_is_waited_for():
    echoes, minutes = Echoes(expected=True), range(60)
    echoes.find(told(("a", -1, False), *((f"r{n}", 60 * n, True) for n in minutes)))
    assert all(echoes.find(told((f"r{n}", 60 * n, False))).all() for n in minutes)


def test_a_log_that_is_behind_is_waited_for_after_a_restart(tmp_path):
    first = told(("a", 0, False), ("b", 1, True))
    for events in (first, told(("c", 3600, True)), told(("b", 1, False))):
        with replaying(Settings(), tmp_path) as replay:
            replay.feed([events])
            replay.finish()
    assert replay.summary()["events"] == 3

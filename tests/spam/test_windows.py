from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rig.streams import START, crowd, messages, random_stream, replayed, rows_of
from stream_app.clock import SECOND, rfc3339
from stream_app.settings import Settings

EVERY_BURST = Settings(rule="rate", warm_up=0)


def bursts_by_definition(events, window, threshold):
    """(sender, time, recipients) where each burst begins, by looking at all earlier events."""
    sent = defaultdict(lambda: defaultdict(set))
    for sender, recipient, time in rows_of(events):
        if sender != recipient:
            sent[sender][time].add(recipient)
    found = []
    for sender, groups in sent.items():
        running = False
        for time, recipients in groups.items():
            before = set().union(*(r for t, r in groups.items() if time - window < t < time))
            running &= len(before) >= threshold
            count = len(before | recipients)
            if count > threshold and not running:
                found.append((sender, rfc3339(time), count))
            running = count > threshold
    return sorted(found)


def alerts(*batches, settings=EVERY_BURST):
    found = replayed(settings, *batches).alerts
    return sorted((alert["sender"], alert["time"], alert["recipients"]) for alert in found)


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 10]), st.sampled_from([20, 600]), st.data())
def test_bursts_are_those_of_the_definition_however_batches_are_cut(seed, threshold, window, data):
    events = random_stream(seed, count=150)
    cuts = sorted(data.draw(st.lists(st.integers(0, len(events)), max_size=6)))
    batches = [events[a:b] for a, b in zip([0, *cuts], [*cuts, len(events)], strict=True)]
    settings = Settings(rule="rate", warm_up=0, threshold=threshold, window=window)
    expected = bursts_by_definition(events, window * SECOND, threshold)
    assert alerts(*batches, settings=settings) == expected


@pytest.mark.parametrize(("gap", "bursts"), [(599.999, 1), (600, 0)])
def test_the_window_is_open_at_its_old_end(gap, bursts):
    assert len(alerts(messages(("s", crowd("r", 10), 0), ("s", "last", gap)))) == bursts


def test_repeats_and_messages_to_oneself_are_no_burst():
    assert not alerts(messages(*[("s", crowd("r", 10) + " s", second) for second in range(5)]))


@pytest.mark.parametrize("wild", [-(10**7), 10**7])
@pytest.mark.parametrize("sender", ["s", "other"])
def test_a_wild_time_does_not_blind_a_window(wild, sender):
    before, after = ("s", crowd("r", 6), 0), ("s", crowd("r", 6, first=6), 30)
    batches = [before, ("x", "y", 10), (sender, "z", wild), ("x", "y", 20), after, ("x", "y", 40)]
    assert alerts(*map(messages, batches)) == [("s", rfc3339(START + 30 * SECOND), 12)]


def test_a_burst_that_arrives_late_is_counted_and_seen():
    live = [("x", "y", 90_000 + second) for second in range(3)]
    late = [("s", f"r{number}", number) for number in range(11)]
    replay = replayed(EVERY_BURST, *map(messages, live + late))
    assert [alert["recipients"] for alert in replay.alerts] == [11]
    assert replay.summary()["late"] == 11


def test_a_huge_blast_is_checked_a_logarithmic_number_of_times():
    settings = Settings(rule="clustering", warm_up=10**6)
    replay = replayed(settings, messages(*[("s", f"r{n}", n / 1000) for n in range(50_000)]))
    assert replay.summary()["bursts"] == 1
    assert 0 < replay.partition.spam.bursts.pairs_tested < 40 * 512**2

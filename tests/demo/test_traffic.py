from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.clock import SECOND
from stream_app.demo.traffic import generate_traffic
from stream_app.errors import InputError

DAY = 86_400 * SECOND


def rows(traffic):
    events = traffic.events
    return list(
        zip(events.sender.to_pylist(), events.recipient.to_pylist(), events.time, strict=True)
    )


def test_the_seed_decides_the_traffic():
    first, again, other = (generate_traffic(seed, people=50, days=5) for seed in (1, 1, 2))
    assert rows(first) == rows(again)
    assert first.spammers == again.spammers
    assert rows(first) != rows(other)


@given(st.integers(0, 1000), st.integers(20, 60), st.integers(1, 9))
def test_any_size_gives_ordered_messages_with_five_spammers(seed, people, days):
    traffic = generate_traffic(seed, people, days, start=DAY)
    times = traffic.events.time
    assert np.all(np.diff(times) >= 0)
    assert DAY <= times[0] <= times[-1] < (days + 1) * DAY
    assert all(sender != recipient for sender, recipient, _ in rows(traffic))
    assert len(traffic.spammers) == 5
    assert traffic.spammers <= set(traffic.events.sender.to_pylist())


def test_a_newsletter_goes_to_a_changing_list_that_never_writes():
    messages = rows(generate_traffic(people=150, days=15, start=0))
    issues = defaultdict(set)
    for sender, recipient, time in messages:
        if sender == "newsletter@example.org":
            issues[time // DAY].add(recipient)
    first, second, _ = issues.values()
    assert len(first) / 2 < len(first & second) < len(second)
    assert not (first | second) & {sender for sender, _, _ in messages}


@pytest.mark.parametrize("size", [{"people": 19}, {"days": 0}])
def test_too_small_a_company_is_refused(size):
    with pytest.raises(InputError, match="at least 20 people and 1 day"):
        generate_traffic(**size)

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_app.clock import NO_TIME
from stream_app.graph.history import Growth, History

STEP = 10


@given(
    st.lists(st.tuples(st.integers(-50, 200), st.integers(0, 2), st.integers(0, 1))),
    st.integers(1, 5),
    st.integers(-70, 220),
)
def test_totals_count_every_partitions_ended_cells(gains, batch, time):
    gains, partitions = sorted(gains), [Growth(STEP), Growth(STEP)]
    for first in range(0, len(gains), batch):
        some = np.array(gains[first : first + batch])
        for part, growth in enumerate(partitions):
            ours = some[some[:, 2] == part]
            growth.record(*(ours[ours[:, 1] == kind, 0] for kind in range(3)))
    history = History(STEP, [growth.entries for growth in partitions])
    kinds = [kind for when, kind, _ in gains if when < time // STEP * STEP]
    assert history.totals(time) == tuple(map(kinds.count, range(3)))


def test_edges_without_a_time_add_no_age():
    growth, nothing = Growth(STEP), np.zeros(0, np.int64)
    growth.record(np.array([NO_TIME]), nothing, nothing)
    assert History(STEP, [growth.entries]).age(1000) == 0
    growth.record(np.array([105]), nothing, nothing)
    history = History(STEP, [growth.entries])
    assert [history.age(time) for time in (50, 109, 110, 135)] == [0, 0, 10, 30]
    assert history.totals(history.time_at(10)).edges == 2

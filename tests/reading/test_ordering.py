from contextlib import closing

from hypothesis import given
from hypothesis import strategies as st

from stream_app.clock import NO_TIME
from stream_app.events import Events
from stream_app.reading.ordering import Sorter

TIMES = st.lists(st.integers(0, 5) | st.just(NO_TIME), max_size=20)


@given(st.lists(TIMES, max_size=12), st.sampled_from([1, 200, 10**6]), st.sampled_from([2, 3, 64]))
def test_the_order_is_that_of_a_stable_sort_however_little_memory_there_is(batches, memory, fan_in):
    rows = [[(f"{at}.{row}", "b", t) for row, t in enumerate(ts)] for at, ts in enumerate(batches)]
    with closing(Sorter(memory, fan_in)) as sorter:
        for batch in rows:
            sorter.add(Events.of(batch))
        merged = Events.concat(list(sorter))
    expected = sorted((row for batch in rows for row in batch), key=lambda row: row[2])
    assert merged.sender.to_pylist() == [row[0] for row in expected]
    assert merged.time.tolist() == [row[2] for row in expected]

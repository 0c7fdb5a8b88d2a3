import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketches.graph.arrays import offsets_of
from sketches.graph.edges import NEVER, Facts
from stream_app.clock import NO_TIME
from stream_app.errors import HopwatchError
from stream_app.graph.rows import Listed, decode, encode

TIMES = st.sampled_from([NO_TIME, 0, NEVER]) | st.integers(NO_TIME, NEVER)
EDGE = st.tuples(
    st.integers(0, 2**64 - 1), TIMES, TIMES, st.integers(0, 2**32 - 1), st.integers(0, 255)
)
TYPES = np.uint64, np.int64, np.int64, np.uint32, np.uint8


def listed_of(lists):
    edges = [edge for some in lists for edge in some]
    keys, *facts = (np.array([e[i] for e in edges], kind) for i, kind in enumerate(TYPES))
    return Listed.plain(offsets_of(np.array(list(map(len, lists)))), keys, Facts(*facts))


@given(st.lists(st.lists(EDGE, max_size=5), min_size=1, max_size=4))
def test_any_edges_come_back_as_they_were(lists):
    found = decode(encode(listed_of(lists)).to_bytes(), 1)
    columns = [column.tolist() for column in (found.keys, *found.facts)]
    assert found.counts.tolist() == list(map(len, lists))
    assert list(zip(*columns, strict=True)) == [edge for some in lists for edge in some]


def test_a_row_that_is_cut_short_or_too_long_is_refused():
    [row] = encode(listed_of([[(1, 2, 3, 4, 5), (6, 7, NEVER, 8, 0)]])).to_bytes()
    for damaged in [*(row[:length] for length in range(len(row))), row + b"\0", b"\xff" * 50]:
        with pytest.raises(HopwatchError, match="damaged"):
            decode([damaged], 1)

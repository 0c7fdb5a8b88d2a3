"""Tables may say what a mail server knows, and may use those names for something else."""

import json
from contextlib import closing

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from stream_app.events import Direction, Events, Mail, Outcome
from stream_app.reading.ordering import Sorter
from tests.reading.outcome import read_paths

ROWS = [
    {"sender": "a", "recipient": ["b", "c"], "time": 2, "direction": "in", "message": "4F2A1"},
    {"sender": "d", "recipient": ["e"], "time": 1, "direction": "north", "message": "Dear Jo"},
]
SAID = [Mail(), *[Mail(message="4F2A1", direction=Direction.IN)] * 2]


def test_each_format_carries_them(read, tmp_path):
    assert read("\n".join(map(json.dumps, ROWS))).mail == SAID
    table = "from,to,time,Direction,Message\na,b;c,2,in,4F2A1\nd,e,1,north,Dear Jo\n"
    assert read(table).mail == SAID
    pq.write_table(pa.Table.from_pylist(ROWS), tmp_path / "rows")
    assert read_paths(tmp_path / "rows").mail == SAID


@pytest.mark.parametrize(
    "content",
    [
        'from,to,time,message\na,b,1,"one,two,three,four\nfive,six,seven,eight"\na,c,2\n',
        '{"from":"a","to":"b","message":{"text":1},"outcome":true}\n{"from":"a","to":"c"}\n',
        "origin,destination\na,b\na,c\n",
    ],
)
def test_they_never_make_a_row_bad(read, content):
    found = read(content, strict=True)
    assert (found.pairs, found.events.mail) == ([("a", "b"), ("a", "c")], None)


def test_they_stay_with_their_rows_through_a_sort_on_disk():
    with closing(Sorter(memory=200, fan_in=2)) as sorter:
        for time in range(40, 0, -1):
            mail = [Mail(message=str(time), outcome=Outcome.REFUSED)] if time % 9 == 0 else []
            sorter.add(Events.of([("a", "b", time)], mail))
        messages = Events.concat(list(sorter)).mail.field("message").to_pylist()
    assert messages == [str(time) if time % 9 == 0 else "" for time in range(1, 41)]

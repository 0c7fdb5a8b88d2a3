import gzip
import io
from datetime import UTC, date, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from stream_app.errors import InputError
from stream_app.stores.snapshot_file import write_snapshot
from tests.reading.outcome import NINE

MOMENT = datetime.fromtimestamp(NINE, UTC)


def parquet(**columns):
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns), buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (pa.array([MOMENT], pa.timestamp("ns", "Asia/Tokyo")), NINE),
        (pa.array([MOMENT], pa.timestamp("ms")), NINE - 3600),
        (pa.array([date(2025, 3, 14)]), NINE - 10 * 3600),
        (pa.array([NINE * 1000], pa.uint64()), NINE),
        (pa.array([NINE + 0.25]), NINE + 0.25),
        (pa.array(["14.03.2025 10:00"]).dictionary_encode(), NINE),
    ],
)
def test_times_of_any_type(read, time, expected):
    found = read(parquet(src=["a"], dst=["b"], ts=time, extra=[{"x": 1}]), zone="Europe/Berlin")
    assert found.rows == [("a", "b", expected)]


def test_ids_of_any_type(read):
    senders = pa.array([2**64 - 1, 7, None], pa.uint64())
    lists = pa.array([["A@x.org", "b"], ["c"], ["d"]], pa.large_list(pa.large_string()))
    found = read(gzip.compress(parquet(to=lists, sender=senders)))
    assert found.pairs == [(str(2**64 - 1), "a@x.org"), (str(2**64 - 1), "b"), ("7", "c")]
    assert "row 3: no sender" in found.notes
    assert read(parquet(src=[7.0], dst=[b"x"])).pairs == [("7", "x")]


def test_a_cut_file_is_refused(read):
    with pytest.raises(InputError, match="cut short"):
        read(parquet(src=["a"], dst=["b"])[:-9])


@pytest.mark.parametrize("time", [None, NINE])
def test_a_snapshot_is_read_with_its_untimed_edges(read, tmp_path, time):
    times = pa.array([None, time], pa.timestamp("s", "UTC"))
    edges = pa.table({"sender": ["a", "b"], "recipient": ["b", "c"], "time": times})
    write_snapshot(tmp_path / "snapshot", edges, {})
    assert read((tmp_path / "snapshot").read_bytes()).rows == [("a", "b", None), ("b", "c", time)]


def test_a_page_that_fails_its_checksum_is_refused(read):
    buffer, table = io.BytesIO(), pa.table({"src": ["ann", "zoe"], "dst": ["b", "c"]})
    pq.write_table(table, buffer, compression=None, write_page_checksum=True)
    with pytest.raises(InputError, match="damaged"):
        read(buffer.getvalue().replace(b"ann", b"anm"))

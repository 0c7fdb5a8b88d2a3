import json
import resource
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.errors import InputError
from stream_app.stores import snapshot_file
from stream_app.stores.snapshot_file import (
    SCHEMA,
    Snapshot,
    is_snapshot,
    read_snapshot,
    write_snapshot,
)

ABOUT = {"as_of": "2025-03-14T09:00:00Z", "offsets": {"0": 17, "1": 4}}
ROWS = [("ann", "bo", 1_741_942_800_000_000), ("bo", "zoë", None), ("007", "7", 0)]


def table(rows):
    return pa.Table.from_pylist([dict(zip(SCHEMA.names, row, strict=True)) for row in rows], SCHEMA)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "graph.parquet"
    write_snapshot(path, table(ROWS), ABOUT)
    return path


@given(
    st.lists(st.tuples(st.text(), st.text(), st.none() | st.integers(-(2**55), 2**55))),
    st.integers(0, 5),
)
def test_any_edges_come_back_however_they_were_chunked(tmp_path_factory, rows, cut):
    path = tmp_path_factory.mktemp("snapshot") / "graph.parquet"
    edges = pa.concat_tables([table(rows[:cut]), table(ROWS + rows[cut:]).slice(len(ROWS))])
    write_snapshot(path, edges, ABOUT)
    assert is_snapshot(path)
    assert read_snapshot(path) == Snapshot(table(rows), ABOUT)


def test_a_plain_parquet_reader_sees_the_edges_and_what_they_reflect(path):
    assert pq.read_table(path).equals(table(ROWS))
    assert json.loads(pq.read_metadata(path).metadata[b"hopwatch.about"]) == ABOUT


def test_a_long_description_does_not_hide_a_snapshot(path):
    write_snapshot(path, table(ROWS), {"offsets": list(range(10_000))})
    assert is_snapshot(path)


def test_a_file_cut_anywhere_is_refused_by_name(path):
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        assert is_snapshot(path) == (length >= 4)
        with pytest.raises(InputError, match=r"graph\.parquet is cut short"):
            read_snapshot(path)


@pytest.mark.parametrize("flip", [0x01, 0xFF])
def test_a_flipped_byte_is_refused_by_name_unless_it_changes_nothing(path, flip):
    whole, outcomes = path.read_bytes(), set()
    for position in range(len(whole)):
        path.write_bytes(whole[:position] + bytes([whole[position] ^ flip]) + whole[position + 1 :])
        assert is_snapshot(path)
        try:
            outcomes.add(read_snapshot(path) == Snapshot(table(ROWS), ABOUT))
        except InputError as error:
            outcomes.add("refused" if str(path) in str(error) else str(error))
    assert outcomes == {True, "refused"}


def test_a_newer_format_is_refused(path, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(snapshot_file, "VERSION", 2)
        write_snapshot(path, table(ROWS), ABOUT)
    with pytest.raises(InputError, match=r"graph\.parquet has format version 2.*Upgrade"):
        read_snapshot(path)


def test_other_files_are_no_snapshots(tmp_path):
    text, parquet = tmp_path / "edges.txt", tmp_path / "other.parquet"
    text.write_text("PAR1 bo\nbo PAR1")
    pq.write_table(table(ROWS), parquet)
    assert not any(map(is_snapshot, [text, parquet, tmp_path, tmp_path / "absent"]))
    for other in (text, parquet):
        with pytest.raises(InputError, match=f"{other.name} is not a snapshot"):
            read_snapshot(other)
    with pytest.raises(InputError, match="absent: No such file"):
        read_snapshot(tmp_path / "absent")


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_write_that_fails_leaves_the_old_snapshot_and_nothing_else(path):
    edges = table([(str(n), str(n * n), n) for n in range(10_000)])
    with pytest.raises(InputError, match=r"graph\.parquet: File too large"), files_of_at_most(2000):
        write_snapshot(path, edges, {})
    assert read_snapshot(path) == Snapshot(table(ROWS), ABOUT)
    assert list(path.parent.iterdir()) == [path]

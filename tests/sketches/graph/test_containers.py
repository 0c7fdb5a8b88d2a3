"""The containers and the hash, against Python's own and the xxhash library."""

import os

import numpy as np
import xxhash
from hypothesis import given
from hypothesis import strategies as st

from sketches.graph.arrays import Marks, Ragged, grown
from sketches.graph.hashing import keys_of_ids, text_of
from sketches.graph.keytable import MISSING, KeyTable
from sketches.graph.lists import Lists


@given(st.lists(st.text(max_size=80)))
def test_a_key_is_xxh64_of_the_id(ids):
    assert keys_of_ids(ids).tolist() == [xxhash.xxh64_intdigest(one.encode()) for one in ids]


@given(st.lists(st.text(), min_size=1))
def test_ragged_rows_keep_their_text(ids):
    rows = Ragged.from_text(text_of(ids)[1:])
    assert rows.to_text().to_pylist() == ids[1:]
    backwards = rows.take(np.arange(len(ids) - 1)[::-1])
    assert backwards.to_bytes() == [one.encode() for one in ids[:0:-1]]


@given(st.lists(st.lists(st.integers(0, 99) | st.integers(0, 2**64 - 1), max_size=60)))
def test_keys_are_numbered_in_order_of_first_appearance(batches):
    table, rows = KeyTable(), {}
    for batch in batches:
        keys = np.array(batch, np.uint64)
        assert table.find(keys).tolist() == [rows.get(key, MISSING) for key in batch]
        assert table.add(keys).tolist() == [rows.setdefault(key, len(rows)) for key in batch]
    assert table.keys.tolist() == list(rows)


def test_a_large_table_finds_its_keys_when_it_is_nearly_full():
    keys = np.random.default_rng(0).permutation(2_000_000).astype(np.uint64) << np.uint64(20)
    held, absent = keys[: 7 * 2**17], keys[-100_000:]
    table = KeyTable()
    for some in np.array_split(held, 50):
        table.add(some)
    assert np.array_equal(table.find(held), np.arange(len(held)))
    assert (table.find(absent) == MISSING).all()


def test_lists_keep_their_order_as_they_move_and_reuse_blocks():
    owners = np.random.default_rng(0).zipf(1.3, 20_000).clip(max=300).astype(np.int32) - 2
    lists = Lists()
    lists.reserve(300)
    for some in np.array_split(np.arange(len(owners), dtype=np.int32), 7):
        lists.append(owners[some], some)
    taken = lists.take(np.arange(300, dtype=np.int32))
    for row, values in enumerate(np.split(taken.values, taken.offsets[1:-1])):
        assert values.tolist() == np.flatnonzero(owners == row).tolist()


@given(st.lists(st.lists(st.integers(0, 40)), max_size=6))
def test_marks_are_a_set(batches):
    marks = Marks()
    for _ in range(2):
        for batch in batches:
            marks.add(np.array(batch, np.int32))
        rows = {row for batch in batches for row in batch}
        assert len(marks) == len(rows)
        assert marks.take().tolist() == sorted(rows)


def test_a_grown_array_keeps_its_rows_and_starts_on_a_cache_line():
    larger = grown(np.ones((3, 32), np.int16), 1000)
    assert larger.sum(axis=1).tolist()[:1000] == [32] * 3 + [0] * 997
    assert larger.ctypes.data % 64 == 0


def test_a_large_array_grows_in_place_until_its_room_is_used():
    array, copies = np.zeros(0, np.int64), 0
    for length in 1 << np.arange(17, 25):
        before, array = array, grown(array, int(length))
        copies += not np.shares_memory(before, array)
        assert array[length - 1] == 0
        array[length - 1] = length
    assert array[array > 0].tolist() == (1 << np.arange(17, 25)).tolist()
    assert copies == 2


def test_only_the_whole_latest_array_grows_in_place():
    first = grown(np.ones(10, np.uint8), 1 << 20)
    second = grown(first, 1 << 21)
    second[:] = 1
    for stale in (first, second[:5]):
        assert not grown(stale, 1 << 22)[len(stale) :].any()


def test_room_beyond_the_machines_memory_does_not_stop_a_fork():
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    arrays = [grown(np.zeros(0, np.uint8), memory // 256) for _ in range(12)]
    arrays[-1][0] = 7
    if not (child := os.fork()):
        os._exit(int(arrays[-1][0]))
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7

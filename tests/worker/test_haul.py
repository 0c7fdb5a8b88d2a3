"""Batches as kafka-python writes them, sound and not."""

import json
import struct
from collections import deque

import pytest
from crc32c import crc32c
from hypothesis import given
from hypothesis import strategies as st
from kafka.record.memory_records import MemoryRecordsBuilder

from stream_app.broker.sender import OWN_HEADER
from stream_app.clock import SECOND
from stream_app.graph.progress import Source, offset_of, position_of
from stream_app.reading.record_keys import OWN_KEYS, Keys
from stream_app.worker.batches import batches_of
from stream_app.worker.haul import Haul
from stream_app.worker.internals import Fetched


def batch(first, *senders, codec=0, version=2, key="sender", headers=()):
    builder = MemoryRecordsBuilder(version, codec, 1 << 30)
    for number, sender in enumerate(senders, first):
        value = json.dumps({key: sender, "recipient": "b" * 200}).encode()
        builder.append(1000 * (number + 1), b"key", value, list(headers))
    builder.close()
    # Before format 2, a compressed batch bore its last offset.
    return struct.pack(">q", first + (len(senders) - 1) * (version < 2)) + builder.buffer()[8:]


def resealed(data, at, replacement):
    """As a faulty producer would send it: wrong, under the right checksum."""
    data = data[:at] + replacement + data[at + len(replacement) :]
    return data[:17] + struct.pack(">I", crc32c(data[21:])) + data[21:]


def hauled(data, offset=0, keys=OWN_KEYS):
    haul = Haul(keys)
    haul.take(3, Source(position_of(offset)), deque(batches_of(Fetched(0, 99, (), data), offset)))
    parcel, letters = haul.decode()
    return parcel, [letter.offset for letter in letters]


@pytest.mark.parametrize(("version", "codec"), [(1, 1), *((2, codec) for codec in range(5))])
def test_reading_begins_inside_a_batch_and_ends_before_a_cut_one(version, codec):
    data = b"".join(batch(at, *"xyz", codec=codec, version=version) for at in (0, 3, 6))
    parcel, letters = hauled(data[:-1], offset=2)
    assert (parcel.events.sender.to_pylist(), letters) == (list("zxyz"), [])
    assert offset_of(parcel.positions).tolist() == [2, 3, 4, 5]
    assert (parcel.events.time // SECOND).tolist() == [3, 4, 5, 6]
    assert offset_of(parcel.stretches[0].reached.position) == 6


def test_the_broker_s_time_stands_for_all_of_a_batch():
    parcel, _ = hauled(resealed(batch(0, *"xyz"), 22, b"\x08"))
    assert (parcel.events.time // SECOND).tolist() == [3, 3, 3]


def test_our_header_brings_our_keys():
    ours = batch(1, "y", headers=[("trace-id", b"1"), OWN_HEADER])
    parcel, letters = hauled(batch(0, "x", key="from") + ours + batch(2, "z"), keys=Keys("from"))
    assert (parcel.events.sender.to_pylist(), letters) == (["x", "y"], [2])


@pytest.mark.parametrize(
    ("codec", "at", "wrong"),
    [
        (0, 22, b"\x07"),
        (0, 60, b"\x09"),
        (0, 61, b"\xff\xff"),
        *((c, 61, b"????") for c in (1, 3, 4)),
    ],
)
def test_an_undecodable_batch_is_one_dead_letter(codec, at, wrong):
    bad = resealed(batch(1, *"yy", codec=codec), at, wrong)
    parcel, letters = hauled(batch(0, "x") + bad + batch(3, "z"))
    assert (parcel.events.sender.to_pylist(), letters) == (["x", "z"], [1])


@given(st.integers(17, 500), st.binary(min_size=1, max_size=12), st.booleans())
def test_no_damage_to_a_batch_harms_the_next(at, wrong, sealed):
    sound = batch(1, *"yy")
    bad = resealed(sound, at, wrong) if sealed and at > 60 else sound[:at] + wrong + sound[at:]
    parcel, _ = hauled(batch(0, "x") + bad[: len(sound)] + batch(3, "z"))
    first, *_, last = parcel.events.sender.to_pylist()
    assert (first, last) == ("x", "z")

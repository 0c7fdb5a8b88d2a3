"""Offsets belong to one topic, and count for no other."""

import dataclasses

import msgspec
import pytest

from rig.streams import messages
from stream_app.errors import HopwatchError
from stream_app.graph.manifest import adopt_manifest
from stream_app.graph.progress import Cursor, Topic, TopicsRead, position_of
from stream_app.stores.packing import columns_of, pack
from stream_app.stores.redis import RedisStore
from stream_app.stores.tables import Saved
from stream_app.worker.backlog import enrol_receivers
from stream_app.worker.share import Share
from stream_app.worker.wire import encode_parcel
from tests.worker.shuffle import parcel_of

EVENTS = messages(*(("a", f"b{second}", second) for second in range(9)))
FIRST, ANEW, THEIRS = Topic("h.edges", "1"), Topic("h.edges", "2"), Topic("mail", "3")


def reading(topic):
    return TopicsRead(topic, Topic("h.by-vertex", "v"), Topic("h.merges", "m"))


@pytest.fixture
def share(settings):
    return Share(dataclasses.replace(settings, partitions=1), Saved(RedisStore(settings), 0))


def take(share, topic, start, end, sources=1):
    parcel = parcel_of((0, EVENTS, start, end))._replace(topic=topic, sources=sources)
    share.take_events(encode_parcel(parcel), sources=1)
    return share.partition.counts.events


def test_each_input_is_taken_once_however_they_come_and_go(share):
    assert share.turn_to(reading(FIRST)) is None
    assert take(share, FIRST, 0, 4) == 4
    assert share.turn_to(reading(ANEW)) == FIRST
    assert take(share, ANEW, 0, 2) == 6
    assert take(share, FIRST, 2, 5) == 7  # from a worker that has yet to notice
    assert share.turn_to(reading(THEIRS)) == ANEW
    assert take(share, THEIRS, 0, 1) == 8
    share.cursor = msgspec.json.decode(msgspec.json.encode(share.cursor), type=Cursor)
    share.turn_to(reading(ANEW))
    assert take(share, ANEW, 0, 3) == 9


@pytest.mark.parametrize(("topic", "events"), [(FIRST, 5), (THEIRS, 8)])
def test_offsets_of_format_1_are_those_of_its_only_input(share, topic, events):
    source = {"position": position_of(3), "clock": 0, "peak": 0}
    cursor = {"by_vertex": 1, "merges": 7, "received": {0: source}, "intake": {0: source}}
    share.cursor = msgspec.convert(cursor, Cursor)
    share.partition.counts.events = 3
    share.turn_to(reading(topic))
    stretches, batch, positions, *_ = parcel_of((0, EVENTS, 2, 4))
    share.take_events([pack((stretches, columns_of(batch), positions))], sources=1)
    assert take(share, topic, 0, 5 if topic == FIRST else 4) == events

    with pytest.raises(HopwatchError, match=r"h\.merges has been made anew"):
        share.turn_to(reading(topic)._replace(merges=Topic("h.merges", "other")))


def test_a_partition_that_only_intake_knows_of_is_waited_for(share):
    take(share, None, 0, 5, sources=2)
    share.pass_quiet(share.moment, {0: 5})
    assert share.partition.counts.edges == 0
    share.pass_quiet(share.moment, {0: 5, 1: 0})
    assert share.partition.counts.edges == 5


def test_receivers_get_all_of_a_new_topic_of_alerts(settings):
    settings = dataclasses.replace(settings, webhook="http://127.0.0.1:1/")
    store = RedisStore(settings)
    store.client.hset(store.key("delivered"), "webhook", 5)
    for topic_id, offset in (("old", b"5"), ("old", b"5"), ("new", b"0")):
        enrol_receivers(settings, store, range(9), topic_id)
        assert store.client.hget(store.key("delivered"), "webhook") == offset


def test_a_new_receiver_is_spared_the_past_but_not_one_whose_offset_was_lost(settings):
    store, key = RedisStore(settings), f"{settings.prefix}:delivered"
    enrol_receivers(settings, store, range(0), "id")
    adopt_manifest(store, settings)
    settings = dataclasses.replace(settings, webhook="http://127.0.0.1:1/")
    for offset in (b"9", b"2"):
        enrol_receivers(settings, store, range(2, 9), "id")
        assert store.client.hget(key, "webhook") == offset
        store.client.delete(key)

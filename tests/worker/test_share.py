"""Partitions, fed in any order and reloaded from Redis at any moment, agree with a replay."""

import dataclasses
import random

import numpy as np
import pytest

from rig.streams import crowd, messages, random_stream, replayed
from stream_app.clock import NO_TIME
from stream_app.errors import HopwatchError
from stream_app.events import Events
from stream_app.graph.stored import StoredGraph
from stream_app.queries import answers, rankings
from stream_app.stores.redis import RedisStore
from stream_app.stores.tables import Saved
from stream_app.worker.share import Share
from stream_app.worker.wire import (
    encode_parcel,
    encode_rebuild,
)
from tests.worker.shuffle import Shuffle, parcel_of


def without_bounds(alerts):
    return {
        alert["id"]: alert | {"upper_bound": 0, "sample": 0, "sample_links": 0} for alert in alerts
    }


@pytest.mark.parametrize("seed", range(6))
def test_any_interleaving_gives_the_results_of_a_replay(settings, seed):
    choose = random.Random(seed).choice
    settings = dataclasses.replace(
        settings,
        partitions=choose([2, 3, 5]),
        sketch=["hll", "exact"][seed % 2],
        directed=seed % 3 == 0,
        rule=["strangers", "strangers", "rate"][seed % 3],
        warm_up=0,
        top=200,
    )
    events = random_stream(seed, people=200)
    sources = np.random.default_rng(seed).integers(choose([1, 3]), size=len(events))
    inputs = [events[np.flatnonzero(sources == source)] for source in np.unique(sources)]
    shuffle = Shuffle(settings, inputs, seed)
    shuffle.run()

    expected = replayed(settings, events).summary()
    for name in ("events", "vertices", "edges", "bursts", "late"):
        assert shuffle.total(name) == expected[name]
    assert shuffle.total("alerts") == len(expected["alerts"]) > 5
    assert without_bounds(shuffle.alerts.values()) == without_bounds(expected["alerts"])
    assert rankings.live(shuffle.graph, 200)["top"] == expected["top"]


def test_a_rebuild_forgets_deleted_edges_in_every_partition(settings):
    settings = dataclasses.replace(settings, sketch="exact", top=100)
    events = random_stream(1, people=40, count=150, deletions=0.3)
    shuffle = Shuffle(settings, [events], 1)
    shuffle.run()
    edges = shuffle.graph.edges()
    ends = (edges.names.take(end).to_pylist() for end in (edges.senders, edges.recipients))
    expected = replayed(
        settings, messages(*((u, v, 0) for u, v in zip(*ends, strict=True)))
    ).summary()
    assert rankings.live(shuffle.graph, 100)["top"] != expected["top"]

    shuffle.merges[0].append(encode_rebuild(1))  # the others hear of it from partition 0
    shuffle.settle()
    shuffle.crash(1)
    shuffle.settle()
    assert rankings.live(shuffle.graph, 100)["top"] == expected["top"]
    assert (shuffle.total("vertices"), shuffle.total("edges")) == (
        expected["vertices"],
        expected["edges"],
    )


def test_an_idle_source_is_waited_for_only_until_it_is_known_to_be_idle(settings):
    settings = dataclasses.replace(settings, partitions=1)
    share = Share(settings, Saved(RedisStore(settings), 0))
    events = messages(("a", "b", 0), ("a", "c", 1), ("a", "d", 2))
    share.take_events(encode_parcel(parcel_of((0, events, 0, 2))), sources=2)
    earlier = share.moment
    share.take_events(encode_parcel(parcel_of((0, events, 2, 3))), sources=2)
    share.pass_quiet(earlier, {0: 3, 1: 1})
    assert share.partition.counts.edges == 0
    share.pass_quiet(earlier, {0: 3, 1: 0})
    assert share.partition.counts.edges == 1
    share.pass_quiet(share.moment, {0: 3, 1: 0})
    assert share.partition.counts.edges == 3


def test_a_wild_time_holds_up_no_verdict_and_verdicts_wait_again_after_it(settings):
    settings = dataclasses.replace(settings, partitions=1, rule="rate")
    store = RedisStore(settings)
    share, graph = Share(settings, Saved(store, 0)), StoredGraph(store, settings)
    events = messages(("wild", crowd("r", 11), 10**7), ("s", crowd("r", 11), 5), ("a", "b", 6))
    share.take_events(encode_parcel(parcel_of((0, events, 0, 11))), sources=1)
    share.pass_quiet(share.moment, {0: 11})
    share.take_events(encode_parcel(parcel_of((0, events, 11, 23))), sources=1)
    front = share.partition.counts.front
    assert front == events.time[-1]
    [[alert]] = share.partition.judge(graph, front)
    assert alert["sender"] == "s"


def test_a_new_owner_finishes_the_work_that_the_last_one_counted(settings):
    shuffle = Shuffle(dataclasses.replace(settings, partitions=1), [messages(("a", "b", 0))], 0)
    untimed = Events.of([("a", "b", NO_TIME), ("b", "c", NO_TIME)])
    shuffle.shares[0].take_events(encode_parcel(parcel_of((0, untimed, 0, 2))), sources=1)
    shuffle.checkpoint(0)
    assert shuffle.total("unfinished")
    shuffle.crash(0)
    assert shuffle.shares[0].dirty
    shuffle.checkpoint(0)
    assert not shuffle.total("unfinished")


def test_idle_windows_leave_the_store(settings):
    settings = dataclasses.replace(settings, partitions=1)
    chat = [("a", "b", 3600 + second) for second in range(20)]
    events = messages(*((f"s{n}", crowd("r", 9), 0) for n in range(100)), *chat)
    shuffle = Shuffle(settings, [events], 0)

    def stored_after(start, end):
        shuffle.shares[0].take_events(encode_parcel(parcel_of((0, events, start, end))), sources=1)
        shuffle.shares[0].pass_quiet(shuffle.shares[0].moment, {0: end})
        shuffle.checkpoint(0)
        return sum(rows.shape[1] for rows in Saved(shuffle.store, 0).numbered("windows").values())

    assert stored_after(0, 900) == 900
    assert stored_after(900, 920) == 1


def test_a_gap_in_the_input_is_refused(settings):
    settings = dataclasses.replace(settings, partitions=1)
    share = Share(settings, Saved(RedisStore(settings), 0))
    events = messages(("a", crowd("r", 9), 0))
    share.take_events(encode_parcel(parcel_of((0, events, 0, 2))), sources=1)
    with pytest.raises(HopwatchError, match="offsets 2 to 5 of input partition 0"):
        share.take_events(encode_parcel(parcel_of((0, events, 5, 9))), sources=1)


def test_a_hub_can_be_read_from_redis_after_it_has_grown(settings):
    settings = dataclasses.replace(settings, partitions=2)
    hub = [("hub", crowd("r", 500, first=500 * wave), wave) for wave in range(8)]
    events = messages(*hub, ("r7", "r3999 hub", 9), ("x", "y", 9))
    shuffle = Shuffle(settings, [events], 0)
    shuffle.run()
    found = answers.clustering(shuffle.graph, ["hub", "r7", "r3999", "x"])
    assert (found["links"], found["clustering"]) == (4, 4 / 12)
    assert found["upper_bound"] >= found["clustering"]

"""Partitions, fed in any order and reloaded from Redis at any moment, agree with a replay."""

import dataclasses
import random

import numpy as np
import pytest

from stream_app import queries
from stream_app.errors import HopwatchError
from stream_app.events import Events
from stream_app.state.graph import StoredGraph
from stream_app.state.progress import Source, position_of
from stream_app.state.redis import Lease, RedisStore
from stream_app.state.tables import Saved
from stream_app.worker.share import Share
from stream_app.worker.wire import (
    Parcel,
    Stretch,
    decode_parcel,
    encode_parcel,
    encode_rebuild,
    route,
)
from tests.streams import crowd, messages, random_stream, replayed


def parcel_of(*spans):
    """From (source, its events, start, end). Each event is a record of its own."""
    stretches, batches, offsets = [], [], []
    for source, events, start, end in spans:
        reached = Source(position_of(end), int(events.time[end - 1]), int(events.time[:end].max()))
        stretches.append(Stretch(source, position_of(start), reached, end - start))
        batches.append(events[start:end])
        offsets += range(start, end)
    return Parcel(stretches, Events.concat(batches), position_of(1) * np.array(offsets))


class Shuffle:
    """The steps of all workers, taken one at a time in a random order."""

    def __init__(self, settings, inputs, seed):
        self.settings, self.inputs, self.random = settings, inputs, random.Random(seed)
        self.store = RedisStore(settings)
        self.graph = StoredGraph(self.store, settings)
        self.parts = range(settings.partitions)
        self.by_vertex, self.merges = [[] for _ in self.parts], [[] for _ in self.parts]
        self.read = [0] * len(inputs)
        self.shares, self.leases, self.alerts = {}, {}, {}
        for part in self.parts:
            self.crash(part)

    def crash(self, part):
        self.leases[part] = Lease(self.store, part)
        self.shares[part] = Share(self.settings, Saved(self.store, part))
        source = self.random.randrange(len(self.inputs))
        self.read[source] = max(self.read[source] - self.random.randrange(50), 0)

    def intake(self, _=None):
        spans = []
        for source, events in enumerate(self.inputs):
            start = self.read[source]
            self.read[source] = end = min(start + self.random.randrange(60), len(events))
            spans += [(source, events, start, end)] * (end > start)
        for part, record in route(parcel_of(*spans), len(self.parts)) if spans else ():
            parcel = decode_parcel(record)
            halve = len(parcel.events) > 1 and self.random.random() < 0.3  # as if too large
            for piece in parcel.halves() if halve else [parcel]:
                self.by_vertex[part] += encode_parcel(piece)

    def consume(self, part):
        share, count = self.shares[part], self.random.randrange(1, 12)
        share.take_events(self.by_vertex[part][share.cursor.by_vertex :][:count], len(self.inputs))
        share.take_merges(self.merges[part][share.cursor.merges :][:count])

    def judge(self, part):
        watermark = min(counts.watermark for counts, _ in self.graph.progress())
        for alerts in self.shares[part].partition.judge(self.graph, watermark):
            self.alerts |= {alert["id"]: alert for alert in alerts}

    def checkpoint(self, part):
        for other, record in self.shares[part].outgoing():
            self.merges[other].append(record)
        self.leases[part].commit(self.shares[part].changes())

    def run(self):
        steps = [self.intake, self.consume, self.judge, self.checkpoint, self.crash]
        while self.read != list(map(len, self.inputs)):
            [step] = self.random.choices(steps, weights=[3, 12, 4, 5, 1])
            step(self.random.choice(self.parts))
        self.settle()

    def settle(self):
        ends = dict(enumerate(map(len, self.inputs)))
        while True:
            for part, share in self.shares.items():
                self.consume(part)
                share.pass_quiet(share.moment, ends)
                share.flush()
                self.judge(part)
                self.checkpoint(part)
            if all(
                (share.cursor.by_vertex, share.cursor.merges, share.partition.counts.unfinished)
                == (len(self.by_vertex[part]), len(self.merges[part]), 0)
                for part, share in self.shares.items()
            ):
                return

    def total(self, name):
        return sum(getattr(counts, name) for counts, _ in self.graph.progress())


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
    assert queries.top(shuffle.graph, 200)["top"] == expected["top"]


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
    assert queries.top(shuffle.graph, 100)["top"] != expected["top"]

    shuffle.merges[0].append(encode_rebuild(1))  # the others hear of it from partition 0
    shuffle.settle()
    shuffle.crash(1)
    shuffle.settle()
    assert queries.top(shuffle.graph, 100)["top"] == expected["top"]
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
    found = queries.clustering(shuffle.graph, ["hub", "r7", "r3999", "x"])
    assert (found["links"], found["clustering"]) == (4, 4 / 12)
    assert found["upper_bound"] >= found["clustering"]

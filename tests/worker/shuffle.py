"""Workers without their Kafka: the real partitions and Redis, with lists for topics."""

import random

import numpy as np

from stream_app.events import Events
from stream_app.graph.progress import Source, position_of
from stream_app.graph.stored import StoredGraph
from stream_app.stores.redis import Lease, RedisStore
from stream_app.stores.tables import Saved
from stream_app.worker.share import Share
from stream_app.worker.wire import (
    Parcel,
    Stretch,
    decode_parcel,
    encode_parcel,
    route,
)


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

    def lose_data(self):
        """Redis comes back empty. The merges, which are far ahead, are offered first."""
        client = self.store.client
        client.delete(*client.keys(f"{self.settings.prefix}:*"))
        self.store = RedisStore(self.settings)
        self.graph, self.alerts = StoredGraph(self.store, self.settings), {}
        for part in self.parts:
            self.crash(part)
            self.shares[part].take_merges(self.merges[part])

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
        watermark = min(counts.front for counts, _ in self.graph.progress())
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
        for _ in range(2000):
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
        raise AssertionError("the partitions wait for each other")

    def total(self, name):
        return sum(getattr(counts, name) for counts, _ in self.graph.progress())

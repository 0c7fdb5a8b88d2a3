"""What a huge blast, a huge recipient and the budgets cost, as ratios in the same run.

python -m benchmarks.bursts
"""

import dataclasses
import tempfile
import time
from pathlib import Path

import pyarrow.compute as pc

from benchmarks.power_law import power_law
from rig.ports import free_port
from stream_app.clock import SECOND
from stream_app.core.partition import Partition
from stream_app.demo.servers import LOOPBACK, local_redis
from stream_app.events import Events
from stream_app.graph.stored import StoredGraph
from stream_app.local.replay import Replay
from stream_app.settings import Settings
from stream_app.stores.redis import Lease, RedisStore

DAY = 86_400 * SECOND
BATCH = 1000
EVENTS = 200_000
BURSTS = 500
REPEATS = 3
STREAM = 2_000_000


def feed(partition, events):
    partition.hold(events)
    partition.advance(int(events.time[-1]) + 1)


def blast_seconds(size, warm_up):
    """The same number of events, as blasts of `size` that each take five minutes."""
    events = Events.of(
        (f"sender-{n // size}", f"target-{n}", n * 300 * SECOND // size) for n in range(EVENTS)
    )
    replay = Replay(Settings(warm_up=warm_up))
    start = time.perf_counter()
    replay.feed(events[first : first + BATCH] for first in range(0, EVENTS, BATCH))
    seconds = time.perf_counter() - start
    assert len(replay.alerts) == (0 if warm_up else 2 * EVENTS // size)
    return seconds


def blasts():
    print("Time an event, by recipients in a blast")
    for label, warm_up in (("alerted at once", 0), ("judged to the end", 10**6)):
        small, large = (
            min(blast_seconds(size, warm_up) for _ in range(REPEATS)) / EVENTS
            for size in (500, 50_000)
        )
        print(
            f"{label:<20}500: {small * 1e6:.2f} us   50,000: {large * 1e6:.2f} us"
            f"   {large / small:.2f}x"
        )


def verdict_seconds(contacts, redis):
    """Bursts to eleven recipients, one of which has that many contacts, judged from Redis."""
    settings = Settings(redis=redis, prefix=f"hub-{contacts}", partitions=1, warm_up=0)
    store, partition = RedisStore(settings), Partition(settings, 0, None, deferred=True)
    partition.index.apply(Events.of(("hub", f"contact-{n}", 0) for n in range(contacts)))
    Lease(store, 0).commit(partition.changes())
    graph, recipients = StoredGraph(store, settings), ["hub", *(f"other-{n}" for n in range(10))]
    for turn in range(1, REPEATS + 1):
        now = turn * DAY
        senders = (f"sender-{turn}-{n}" for n in range(BURSTS))
        feed(partition, Events.of((a, b, now) for a in senders for b in recipients))
        start = time.perf_counter()
        alerts = sum(map(len, partition.judge(graph, now)))
        yield (time.perf_counter() - start) / BURSTS
        assert alerts == BURSTS


def hubs():
    print("Time a verdict, by contacts of one recipient")
    port = free_port()
    with tempfile.TemporaryDirectory() as folder, local_redis(port, Path(folder)):
        small, large = (
            min(verdict_seconds(contacts, f"redis://{LOOPBACK}:{port}"))
            for contacts in (100, 1_000_000)
        )
    print(f"100: {small * 1e6:.0f} us   1,000,000: {large * 1e6:.0f} us   {large / small:.2f}x")


def stream_seconds(events):
    replay = Replay(Settings())
    start = time.perf_counter()
    replay.feed(events[first : first + 50 * BATCH] for first in range(0, STREAM, 50 * BATCH))
    replay.finish()
    return time.perf_counter() - start


def budgets():
    """With no domains every new edge counts against a budget; within one domain none does."""
    print("Time an event, by the share of new edges that count")
    inside = power_law(STREAM, STREAM // 10)
    ends = {
        end: pc.replace_substring(getattr(inside, end), "@", ".") for end in ("sender", "recipient")
    }
    none, every = (
        min(stream_seconds(events) for _ in range(REPEATS)) / STREAM
        for events in (inside, dataclasses.replace(inside, **ends))
    )
    print(f"none: {none * 1e6:.2f} us   all: {every * 1e6:.2f} us   {every / none:.2f}x")


if __name__ == "__main__":
    blasts()
    hubs()
    budgets()

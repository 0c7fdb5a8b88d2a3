"""What format 1 stored still opens and goes on. `format-1.json.gz` must never be written again.

It holds a stream, and what was stored halfway through it, with bytes as hex: a folder's table, a
snapshot of that, and three partitions in Redis with the internal records sent by then.
"""

import dataclasses
import gzip
import json
from pathlib import Path

from rig.streams import replayed
from stream_app.events import Events
from stream_app.local.replay import replaying
from stream_app.queries import rankings
from stream_app.settings import Settings
from stream_app.stores.redis import RedisStore
from stream_app.stores.snapshot_file import read_snapshot
from tests.worker.shuffle import Shuffle

STORED = json.loads(gzip.decompress(Path(__file__).with_name("format-1.json.gz").read_bytes()))
EVENTS, CUT = Events.of(STORED["events"]), STORED["cut"]
COUNTS = ("events", "vertices", "edges", "bursts")


def test_a_state_folder_goes_on(tmp_path):
    (tmp_path / "state.sqlite").write_bytes(bytes.fromhex(STORED["folder"]))
    settings = Settings(warm_up=0)
    with replaying(settings, tmp_path) as replay:
        replay.feed([EVENTS[CUT:]])
        replay.finish()
    found, expected = replay.summary(), replayed(settings, EVENTS).summary()
    assert all(found[name] == expected[name] for name in (*COUNTS, "top"))
    later = [alert["id"] for alert in found["alerts"]]
    assert later == [alert["id"] for alert in expected["alerts"]][-len(later) :] != []


def test_redis_and_the_internal_topics_go_on(settings):
    settings = dataclasses.replace(settings, partitions=3, warm_up=0)
    client = RedisStore(settings).client
    for key, table in STORED["redis"].items():
        for field, value in table.items():
            client.hset(f"{settings.prefix}:{key}", bytes.fromhex(field), bytes.fromhex(value))
    shuffle = Shuffle(settings, [EVENTS], seed=0)
    assert shuffle.total("edges") > 0
    shuffle.read = [CUT]
    for topic in ("by_vertex", "merges"):
        setattr(shuffle, topic, [list(map(bytes.fromhex, part)) for part in STORED[topic]])
    shuffle.run()
    expected = replayed(settings, EVENTS).summary()
    assert all(shuffle.total(name) == expected[name] for name in COUNTS)
    assert shuffle.total("alerts") == len(expected["alerts"])
    assert rankings.live(shuffle.graph, 10)["top"] == expected["top"]


def test_a_snapshot_opens(tmp_path):
    (tmp_path / "graph.parquet").write_bytes(bytes.fromhex(STORED["snapshot"]))
    edges = read_snapshot(tmp_path / "graph.parquet").edges
    pairs = zip(edges["sender"].to_pylist(), edges["recipient"].to_pylist(), strict=True)
    assert set(pairs) == {(u, v) for u, v, _ in STORED["events"][:CUT] if u != v}

"""What format 1 stored still opens and goes on. `format-1.json.gz` must never be written again.

It holds a stream, and what was stored halfway through it, with bytes as hex: a folder's table, a
snapshot of that, and three partitions in Redis with the internal records sent by then.
`format-1-hubs.sqlite.gz` is the folder that the same release made of `hubs_and_others(0)`.
"""

import dataclasses
import gzip
import itertools
import json
import multiprocessing
import os
import signal
from pathlib import Path

import msgspec
import pytest

from rig.streams import replayed
from sketches.graph.hashing import keys_of_ids
from stream_app.clock import DAY, SECOND
from stream_app.core.partition import Partition
from stream_app.errors import InputError
from stream_app.events import Events
from stream_app.graph.manifest import adopt_manifest, manifest_of
from stream_app.graph.stored import open_graph
from stream_app.local.replay import replaying
from stream_app.queries import rankings
from stream_app.settings import Settings
from stream_app.stores import folder
from stream_app.stores.folder import FolderStore
from stream_app.stores.redis import Lease, RedisStore
from stream_app.stores.snapshot_file import read_snapshot
from stream_app.stores.tables import Saved
from tests.graph.test_links import continue_state
from tests.graph.test_lookup import PEOPLE, assert_alike, hubs_and_others, named_edges, rows_of
from tests.worker.shuffle import Shuffle

STORED = json.loads(gzip.decompress(Path(__file__).with_name("format-1.json.gz").read_bytes()))
EVENTS, CUT = Events.of(STORED["events"]), STORED["cut"]
COUNTS = ("events", "vertices", "edges", "bursts")


def bursts_in(alerts):
    """Mail from before an upgrade counts against no budget, so only these alerts must agree."""
    return [alert["id"] for alert in alerts if alert["kind"] == "burst"]


def test_a_state_folder_goes_on(tmp_path):
    (tmp_path / "state.sqlite").write_bytes(bytes.fromhex(STORED["folder"]))
    settings = Settings(warm_up=0)
    with replaying(settings, tmp_path) as replay:
        replay.feed([EVENTS[CUT:]])
        replay.finish()
    found, expected = replay.summary(), replayed(settings, EVENTS).summary()
    assert all(found[name] == expected[name] for name in (*COUNTS, "top"))
    later = bursts_in(found["alerts"])
    assert later == bursts_in(expected["alerts"])[-len(later) :] != []


@pytest.fixture
def old_folder(tmp_path):
    packed = Path(__file__).with_name("format-1-hubs.sqlite.gz").read_bytes()
    (tmp_path / "state.sqlite").write_bytes(gzip.decompress(packed))
    return tmp_path


def old_redis(settings):
    settings = dataclasses.replace(settings, partitions=3, warm_up=0)
    client = RedisStore(settings).client
    for key, table in STORED["redis"].items():
        for field, value in table.items():
            client.hset(f"{settings.prefix}:{key}", bytes.fromhex(field), bytes.fromhex(value))
    return settings


def test_a_folder_reads_the_same_before_and_after_its_migration(old_folder):
    expected, before = (
        replayed(Settings(), hubs_and_others(0)),
        (old_folder / "state.sqlite").read_bytes(),
    )
    with open_graph(Settings(), old_folder) as graph:
        assert_alike(graph, expected.graph, PEOPLE)
    assert (old_folder / "state.sqlite").read_bytes() == before

    assert continue_state(old_folder, EVENTS[:0]).summary()["top"] == expected.summary()["top"]
    with open_graph(Settings(), old_folder) as graph:
        assert_alike(graph, expected.graph, PEOPLE)
        assert json.loads(graph.store.manifest())["version"] == 2
        assert not any(list(graph.store.scan(0, old)) for old in ("edges", "profiles", "buckets"))


def test_a_migration_that_ends_at_any_step_leaves_the_folder_as_it_was(old_folder):
    def cut_short(pieces):
        yield from pieces
        raise InputError("cut short")

    settings, before = Settings(partitions=1), (old_folder / "state.sqlite").read_bytes()
    pieces = list(Partition(settings, 0, Saved(FolderStore(old_folder), 0)).pieces())
    for count in range(len(pieces) + 1):
        with pytest.raises(InputError):
            FolderStore(old_folder).commit(manifest_of(settings), cut_short(pieces[:count]))
        assert (old_folder / "state.sqlite").read_bytes() == before


def killed_at(count, owner, name, work):
    """Whether a process that does the work made that many calls, after which it got SIGKILL."""

    def run():
        call, calls = getattr(owner, name), itertools.count(1)

        def fatal(*arguments):
            call(*arguments)
            if next(calls) == count:
                os.kill(os.getpid(), signal.SIGKILL)

        setattr(owner, name, fatal)
        work()

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    process.join(60)
    assert process.exitcode in (0, -signal.SIGKILL)
    return process.exitcode != 0


def test_a_folder_is_whole_after_sigkill_at_each_step_of_its_migration(old_folder):
    expected = replayed(Settings(), hubs_and_others(0))
    for count in itertools.count(1):
        if not killed_at(count, folder, "_write", lambda: continue_state(old_folder, EVENTS[:0])):
            break
        with open_graph(Settings(), old_folder) as graph:
            assert named_edges(graph) == named_edges(expected.graph)
    assert count > 5
    with open_graph(Settings(), old_folder) as graph:
        assert json.loads(graph.store.manifest())["version"] == 2
        assert_alike(graph, expected.graph, PEOPLE)


def test_redis_is_whole_after_sigkill_at_each_transaction_of_its_migration(settings):
    def migrate():
        shuffle = Shuffle(old, [EVENTS], seed=0)
        shuffle.store.transaction_bytes = 1
        shuffle.checkpoint(0)

    old = old_redis(settings)
    edges = named_edges(Shuffle(old, [EVENTS], seed=0).graph)
    for count in itertools.count(1):
        old = old_redis(dataclasses.replace(settings, prefix=f"{settings.prefix}-{count}"))
        was_killed = killed_at(count, Lease, "_transact", migrate)
        shuffle = Shuffle(old, [EVENTS], seed=0)
        shuffle.checkpoint(0)
        assert not Partition(old, 0, Saved(shuffle.store, 0)).outdated
        assert named_edges(shuffle.graph) == edges
        if not was_killed:
            break
    assert count > 5


def test_old_edges_count_as_seen_at_the_last_old_event(old_folder):
    events = hubs_and_others(0)
    assert events.time[-1] - events.time[0] > 2 * DAY
    hours = [("x", "y", int(events.time[-1]) + hour * 3600 * SECOND) for hour in range(1, 32)]
    kept = continue_state(old_folder, Events.of(hours[:24]), keep=86_400)
    assert kept.summary()["edges"] == replayed(Settings(), events).summary()["edges"] + 1
    assert continue_state(old_folder, Events.of(hours[24:]), keep=86_400).summary()["edges"] == 1


class ReleasedCounts(msgspec.Struct):
    """A worker of format 1 decodes these before it loads a partition, and all the time after."""

    edge_rows: int = 0


def test_partitions_migrate_one_by_one_and_shut_an_old_worker_out(settings):
    settings = old_redis(settings)
    shuffle = Shuffle(settings, [EVENTS], seed=0)
    store, edges = shuffle.store, named_edges(shuffle.graph)
    store.offer_manifest(manifest_of(settings).replace(b'"version": 2', b'"version": 1'))
    adopt_manifest(store, settings)
    assert json.loads(store.manifest())["version"] == 2

    keys = keys_of_ids(sorted({end for edge in edges for end in edge[:2]}))
    profiles = [rows_of(column) for column in shuffle.graph.profiles(keys)[:3]]
    for part in shuffle.parts:
        msgspec.json.decode(Saved(store, part).get("meta", b"counts"), type=ReleasedCounts)
        shuffle.crash(part)
        assert shuffle.shares[part].dirty
        shuffle.checkpoint(part)
        with pytest.raises(msgspec.ValidationError):
            msgspec.json.decode(Saved(store, part).get("meta", b"counts"), type=ReleasedCounts)
        assert named_edges(shuffle.graph) == edges != []
        assert [rows_of(column) for column in shuffle.graph.profiles(keys)[:3]] == profiles


def test_redis_and_the_internal_topics_go_on(settings):
    settings = old_redis(settings)
    shuffle = Shuffle(settings, [EVENTS], seed=0)
    assert shuffle.total("edges") > 0
    shuffle.read = [CUT]
    for topic in ("by_vertex", "merges"):
        setattr(shuffle, topic, [list(map(bytes.fromhex, part)) for part in STORED[topic]])
    shuffle.run()
    expected = replayed(settings, EVENTS).summary()
    assert all(shuffle.total(name) == expected[name] for name in COUNTS)
    assert set() < shuffle.alerts.keys() <= {alert["id"] for alert in expected["alerts"]}
    assert rankings.live(shuffle.graph, 10)["top"] == expected["top"]


def test_a_snapshot_opens(tmp_path):
    (tmp_path / "graph.parquet").write_bytes(bytes.fromhex(STORED["snapshot"]))
    edges = read_snapshot(tmp_path / "graph.parquet").edges
    pairs = zip(edges["sender"].to_pylist(), edges["recipient"].to_pylist(), strict=True)
    assert set(pairs) == {(u, v) for u, v, _ in STORED["events"][:CUT] if u != v}

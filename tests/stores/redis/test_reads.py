"""A full read is whole or fails, whatever happens to the server in the middle of it."""

import uuid
from contextlib import contextmanager

import pytest
import redis

from rig.redis import Redis, empty_node, move_slot, moving_slot, whole_cluster
from rig.relay import Relay
from rig.waiting import wait_until
from stream_app.edge_stores import RedisEdgeStore
from stream_app.stores.redis import FencedError, Lease, RedisStore, RedisUnavailableError
from stream_app.stores.tables import Changes, field_of
from tests.stores.redis.states import filled, joined, putting, rows, settings_for, store_at


def scan_or_none(store):
    try:
        return joined(store.scan(0, "names"))
    except RedisUnavailableError:
        return None


@contextmanager
def halfway(store):
    """The scan that the block interrupts must fail, and a later one be whole."""
    pieces = store.scan(0, "names")
    for _ in range(5):
        next(pieces)
    yield
    with pytest.raises(RedisUnavailableError):
        list(pieces)
    assert wait_until(lambda: scan_or_none(store), 30) == rows(20_000)


@contextmanager
def edges_halfway(client):
    store = RedisEdgeStore(client, prefix := uuid.uuid4().hex)
    store.add([(f"s{number}", "r") for number in range(5000)])
    assert len(set(store.edges())) == 5000
    edges = store.edges()
    next(edges)
    yield prefix
    with pytest.raises(redis.RedisError):
        list(edges)


def test_a_restart(valkey):
    filled(store := store_at(valkey.url))
    with halfway(store), edges_halfway(redis.from_url(valkey.url)):
        valkey.run("SAVE")
        valkey.restart()


def test_another_server_behind_a_proxy_that_keeps_the_connection(valkey, tmp_path):
    with Redis(tmp_path / "next", valkey=True) as other, Relay(valkey, seamless=True) as relay:
        filled(store := store_at(relay.url))
        other.follow(valkey)
        with halfway(store):
            relay.target = other


@pytest.mark.system
def test_a_failover_of_a_cluster(cluster):
    filled(store := store_at(cluster.url))
    primary, replica = cluster.shard_of(store.key("names", 0))
    client = redis.RedisCluster.from_url(primary.url)
    with halfway(store), edges_halfway(client):
        cluster.promote(replica)
    primary.catch_up(replica)


@pytest.mark.system
def test_a_slot_that_moves(cluster):
    lease = filled(store := store_at(cluster.url))
    key = store.key("names", 0)
    source = cluster.shard_of(key)[0]
    target = next(n for n in cluster.nodes if n is not source and "slave0" in n.replication())
    with halfway(store), edges_halfway(redis.RedisCluster.from_url(source.url)):
        move_slot(key, source, target)
    move_slot(key, target, source)
    lease.commit(putting(meta={b"moved": b"twice"}))
    assert store.fetch("meta", {0: [b"moved"]}) == {0: [b"twice"]}


@pytest.mark.system
def test_a_slot_that_moves_to_a_new_shard_is_waited_for(tmp_path):
    with whole_cluster(tmp_path / "old") as source, empty_node(tmp_path / "new") as target:
        lease = filled(store := store_at(source.url), count=10)
        source.run("CLUSTER", "MEET", "127.0.0.1", target.port, target.options["cluster_port"])
        wait_until(lambda: b"cluster_state:ok" in target.run("CLUSTER", "INFO"))
        with moving_slot(store.key("names", 0), source, target):
            for call in (lambda: lease.announce("me"), lambda: store.fetch("meta", {0: [b"a"]})):
                with pytest.raises(RedisUnavailableError, match=f"is moving to {target.address}"):
                    call()
        lease.announce("me")
        assert joined(store.scan(0, "names")) == rows(10)
        assert not source.run("DBSIZE")


def test_a_flush_fails_the_edge_store_too(valkey):
    with edges_halfway(valkey.client(decode_responses=True)):
        valkey.run("FLUSHALL")


def test_a_table_that_is_made_anew_is_not_mixed_with_the_old_one(redis_url):
    lease = filled(store := store_at(redis_url))
    changes = putting(names=rows(20_000))
    changes.cleared.add("names")
    with halfway(store):
        lease.commit(changes)


def test_checkpoints_and_new_owners_do_not_disturb_a_scan(redis_url):
    filled(store := store_at(redis_url))
    found, kept = {}, rows(10_000)
    for turn, piece in enumerate(store.scan(0, "names")):
        found |= piece
        changes = putting(names={field_of(10**6 + turn): b"new"})
        changes.drop("names", map(field_of, range(10_000 + 500 * turn, 10_500 + 500 * turn)))
        Lease(store, 0).commit(changes)
    assert len(found) < 20_000
    assert found.items() > kept.items()


@pytest.mark.parametrize("overtaken", [False, True])
def test_a_partition_that_goes_back_fails_its_readers_and_their_leases(valkey, overtaken):
    """A verdict in partition 1 may rest on what partition 0 no longer holds."""
    settings = settings_for(valkey.url)
    owner, reader = filled(RedisStore(settings), count=1), RedisStore(settings)
    bystander = Lease(reader, 1)
    valkey.run("SAVE")
    owner.commit(putting(meta={b"front": b"late"}))
    assert reader.fetch("meta", {0: [b"front"]}) == {0: [b"late"]}
    valkey.restart()
    bystander.verify()
    if overtaken:
        successor = Lease(RedisStore(settings), 0)
        for _ in range(5):
            successor.commit(Changes())

    with pytest.raises(RedisUnavailableError, match="lost checkpoints of partition 0"):
        reader.fetch("names", {0: [field_of(0)]})
    for write in (bystander.verify, lambda: bystander.commit(Changes()), lambda: Lease(reader, 2)):
        with pytest.raises(FencedError, match="lost checkpoints of partition 0"):
            write()
    assert reader.fetch("meta", {0: [b"front"]}) == {0: [None]}


@pytest.mark.parametrize("owners", range(1, 7))
def test_changes_of_owner_are_no_loss(redis_url, owners):
    filled(store := store_at(redis_url), count=1)
    assert joined(store.scan(0, "names")) == rows(1)
    for _ in range(owners):
        Lease(store, 0).commit(Changes())
    assert joined(store.scan(0, "names")) == rows(1)

"""Finding the primary, again after a failover, and giving up in time."""

import time
from contextlib import ExitStack, contextmanager

import pytest

from rig.ports import free_port
from rig.redis import Redis, SecureRedis, Sentinel, whole_cluster
from rig.relay import Relay
from rig.waiting import wait_until
from stream_app.errors import HopwatchError, InputError
from stream_app.stores.redis import RedisStore, RedisUnavailableError
from tests.stores.redis.states import filled, joined, putting, rows, settings_for, store_at


def succeeds(call):
    try:
        call()
    except RedisUnavailableError:
        return False
    return True


@contextmanager
def frozen(*servers):
    with ExitStack() as stack:
        for server in servers:
            server.freeze()
            stack.callback(server.thaw)
        yield


def assert_gives_up(settings, *servers):
    """Without the deadline, the first try alone would take 2 s at a Sentinel and 10 s elsewhere."""
    store = RedisStore(settings)
    store.timeout = 0.3
    with frozen(*servers):
        for call in (store.manifest, store.manifest, lambda: RedisStore(settings, timeout=0.3)):
            began = time.monotonic()
            assert not succeeds(call)
            assert time.monotonic() - began < 1.7
    wait_until(lambda: succeeds(store.manifest), 30)


def test_a_timeout(valkey):
    assert_gives_up(settings_for(valkey.url), valkey)


@pytest.mark.system
def test_a_timeout_spans_all_nodes_of_a_cluster(cluster):
    assert_gives_up(settings_for(cluster.url), *cluster.nodes)


@pytest.mark.system
def test_a_cluster_is_found_by_any_node_listed(cluster):
    store = store_at(f"redis://127.0.0.1:{free_port()},{cluster.nodes[-1].url}")
    for part in range(6):
        filled(store, part, 1)
    assert all(joined(store.scan(part, "names")) == rows(1) for part in range(6))


@pytest.mark.system
def test_a_cluster_whose_nodes_all_change_address_is_found_by_its_own(tmp_path):
    with whole_cluster(tmp_path / "old") as old, Relay(old) as relay:
        store = store_at(relay.url)
        assert store.manifest() is None
        with whole_cluster(tmp_path / "new") as relay.target:
            relay.target.run("SET", store.key("manifest"), "new")
            old.kill()
            wait_until(lambda: succeeds(store.manifest), 20)
            assert store.manifest() == b"new"


def test_a_primary_that_has_become_a_replica_is_left(valkey, tmp_path):
    with Redis(tmp_path / "next", valkey=True) as other, Relay(valkey) as relay:
        lease = filled(store := store_at(relay.url), count=1)
        pool = store.client.connection_pool
        for idle in [pool.get_connection() for _ in range(3)]:
            pool.release(idle)
        other.follow(valkey)
        other.run("REPLICAOF", "NO", "ONE")
        valkey.follow(other)
        relay.target = other
        with pytest.raises(RedisUnavailableError, match="read only"):
            lease.announce("me")
        lease.commit(putting(names=rows(2)))
        assert other.run("HLEN", store.key("names", 0)) == 2


@pytest.mark.system
def test_sentinels_lead_to_each_new_primary(sentinels):
    settings = settings_for(sentinels.url, redis_sentinel=sentinels.name)
    with frozen(sentinels.sentinels[0]):
        RedisStore(settings, timeout=1.5)
    lease = filled(store := RedisStore(settings))
    pieces = store.scan(0, "names")
    next(pieces)
    sentinels.replica.catch_up(sentinels.primary)
    sentinels.sentinels[0].kill()
    sentinels.primary.kill()
    wait_until(lambda: succeeds(lambda: lease.commit(putting(meta=rows(1)))), 60)
    assert sentinels.replica.run("HLEN", store.key("meta", 0)) == 1
    assert not succeeds(lambda: list(pieces))
    assert joined(store.scan(0, "names")) == rows(20_000)
    assert_gives_up(settings, sentinels.replica, *sentinels.sentinels[1:])


@pytest.mark.system
def test_sentinels_with_wrong_settings_and_with_passwords(sentinels):
    named = {"redis_sentinel": sentinels.name}
    with pytest.raises(InputError, match="name the primary with --redis-sentinel"):
        store_at(sentinels.url)
    with pytest.raises(InputError, match="knows no primary named other"):
        store_at(sentinels.url, redis_sentinel="other")
    with pytest.raises(InputError, match="is no Sentinel"):
        store_at(sentinels.primary.url, **named)

    sentinels.primary.run("ACL", "SETUSER", "app", "on", ">secret", "~*", "+@all")
    url = sentinels.sentinels[0].url.replace("//", "//app:secret@") + "/3"
    filled(store_at(url, **named), count=1)
    assert b"db3:" in sentinels.primary.run("INFO", "keyspace")
    sentinels.sentinels[0].run("ACL", "SETUSER", "default", ">theirs")
    with pytest.raises(HopwatchError, match="give --redis-sentinel-password"):
        store_at(url, **named)
    filled(store_at(url, **named, redis_sentinel_password="theirs"), count=1)


def test_addresses_that_cannot_work(redis_url):
    with pytest.raises(InputError, match="is no cluster"):
        store_at(f"{redis_url},{redis_url}")
    for url in (f"{redis_url},", "redis://:secret@127.0.0.1:port", "redis://[::1"):
        with pytest.raises(InputError, match="not a valid address"):
            store_at(url)


@pytest.mark.system
def test_tls_to_a_cluster_and_through_a_sentinel(tmp_path):
    with SecureRedis(tmp_path / "redis") as server:
        secrets = {"redis_password": server.password, "redis_ca_file": server.certificates.ca_file}
        tls_port, sentinel_port = server.options["tls_port"], free_port()
        files = [f"tls-{name}-file {server.certificates.server_file}" for name in ("cert", "key")]
        lines = [
            *(*files, f"tls-port {sentinel_port}", f"tls-ca-cert-file {secrets['redis_ca_file']}"),
            *("tls-auth-clients no", "tls-replication yes"),
            f"sentinel monitor graph 127.0.0.1 {tls_port} 1",
        ]
        with Sentinel(tmp_path / "sentinel", lines, valkey=False):
            url = f"rediss://127.0.0.1:{sentinel_port}"
            filled(store := store_at(url, redis_sentinel="graph", **secrets), count=1)
            assert joined(store.scan(0, "names")) == rows(1)

        server.options |= {"cluster_enabled": "yes", "cluster_port": free_port()}
        server.options |= {"tls_cluster": "yes", "tls_ca_cert_file": secrets["redis_ca_file"]}
        server.restart()
        server.take_all_slots()
        filled(store := store_at(server.tls_url, **secrets), count=1)
        assert store.client.get_primaries()[0].port == tls_port


@pytest.mark.system
def test_a_connection_over_tls_with_no_password_is_ready_at_once(tmp_path):
    with SecureRedis(tmp_path / "redis") as server:
        trust = {"redis_ca_file": server.certificates.ca_file}
        with pytest.raises(HopwatchError, match="refused the credentials: none were given"):
            store_at(server.tls_url, **trust)
        server.run("CONFIG", "SET", "requirepass", "")
        connection = store_at(server.tls_url, **trust).client.connection_pool.make_connection()
        connection.connect()
        assert not connection.can_read(timeout=0.5)

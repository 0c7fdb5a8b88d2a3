"""The Redis servers that the fault and security tests rely on do what their docstrings say."""

import pytest
import redis

from rig.redis import Redis, RedisCluster, SecureRedis

pytestmark = pytest.mark.system


@pytest.mark.parametrize(("persistent", "found"), [(True, b"1"), (False, None)])
def test_only_a_persistent_redis_keeps_writes_through_a_kill(tmp_path, persistent, found):
    with Redis(tmp_path, persistent=persistent) as server, server.client() as client:
        client.set("key", 1)
        server.kill()
        server.start()
        assert client.get("key") == found


def test_a_restart_goes_back_to_the_last_save(tmp_path):
    with Redis(tmp_path) as server, server.client() as client:
        client.set("key", "old")
        client.save()
        client.set("key", "new")
        server.restart()
        assert client.get("key") == b"old"


def test_a_memory_limit_refuses_writes_until_it_is_lifted(tmp_path):
    with Redis(tmp_path) as server, server.client() as client:
        server.limit_memory(1)
        with pytest.raises(redis.OutOfMemoryError):
            client.set("key", 1)
        server.limit_memory(0)
        assert client.set("key", 1)


def test_tls_needs_the_password(tmp_path):
    with SecureRedis(tmp_path) as server:
        trust = {"ssl_ca_certs": server.certificates.ca_file}
        assert redis.from_url(server.tls_url, password=server.password, **trust).ping()
        with pytest.raises(redis.AuthenticationError):
            redis.from_url(server.tls_url, **trust).ping()


def test_a_cluster_spreads_keys_over_its_nodes(tmp_path):
    with RedisCluster(tmp_path) as cluster, redis.RedisCluster.from_url(cluster.url) as client:
        for key in range(30):
            client.set(key, 1)
        sizes = [node.client().dbsize() for node in cluster.nodes]
    assert sum(sizes) == 30
    assert min(sizes) > 0

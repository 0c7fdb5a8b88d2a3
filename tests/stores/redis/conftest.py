import pytest

from rig.redis import Redis, RedisCluster, RedisSentinels

KINDS = {"params": [False, True], "ids": ["redis", "valkey"]}


@pytest.fixture
def valkey(tmp_path):
    """A server of the test's own, that needs nothing of the system."""
    with Redis(tmp_path / "valkey", valkey=True) as server:
        yield server


@pytest.fixture(scope="session", **KINDS)
def cluster(request, tmp_path_factory):
    """Tests may fail it over, and must leave each slot in its shard."""
    folder = tmp_path_factory.mktemp("cluster")
    with RedisCluster(folder, replicas=True, persistent=False, valkey=request.param) as started:
        yield started


@pytest.fixture
def sentinels(tmp_path):
    with RedisSentinels(tmp_path / "sentinels") as started:
        yield started

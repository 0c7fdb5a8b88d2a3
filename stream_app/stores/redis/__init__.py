"""State in Redis, a Redis Cluster or behind Sentinels: one hash for each table of a partition."""

from stream_app.stores.redis.errors import FencedError, RedisUnavailableError
from stream_app.stores.redis.lease import Lease
from stream_app.stores.redis.store import RedisStore

__all__ = ["FencedError", "Lease", "RedisStore", "RedisUnavailableError"]

"""State in Redis or Redis Cluster: one hash for each table of each partition."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any
from urllib.parse import urlsplit

import hiredis
import redis
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, NoPermissionError, RedisClusterException
from redis.retry import Retry

from stream_app.errors import HopwatchError
from stream_app.settings import Settings
from stream_app.stores.tables import Changes

_FIELDS_A_COMMAND = 10_000


class RedisUnavailableError(HopwatchError):
    """Redis is down, full or loading. Waiting may mend it."""


class FencedError(HopwatchError):
    """Redis no longer holds this worker's last checkpoint of a partition."""


class _Packer:
    """redis-py's own looks at each argument in Python, which took a tenth of a worker's time."""

    def pack(self, name: str, *arguments: str | bytes | int) -> list[bytes]:
        words: Any = (*name.split(), *arguments)
        return [hiredis.pack_command(words)]


def _prepare(connection: Any) -> None:
    connection._command_packer = _Packer()  # a cluster client drops the argument for this
    connection.on_connect()


class RedisStore:
    """Safe to share between threads."""

    def __init__(self, settings: Settings) -> None:
        self._prefix = settings.prefix
        try:
            url = urlsplit(settings.redis)
            self.place = f"Redis at {url.hostname}:{url.port or 6379}"
        except ValueError:
            raise HopwatchError("--redis is not a valid address") from None
        options: dict[str, Any] = {
            "socket_connect_timeout": 5,
            "socket_timeout": 60,
            "protocol": 2,
            "redis_connect_func": _prepare,
            "retry": Retry(NoBackoff(), 0),
        }
        if settings.redis_password:
            options["password"] = settings.redis_password
        if settings.redis_ca_file and url.scheme == "rediss":
            options["ssl_ca_certs"] = settings.redis_ca_file
        with self.translated():
            self.client: Any = redis.Redis.from_url(settings.redis, **options)
            if self.client.info("cluster").get("cluster_enabled"):
                self.client.close()
                options["retry"] = Retry(NoBackoff(), 2)  # follows slots that have moved
                self.client = redis.RedisCluster.from_url(settings.redis, **options)

    def close(self) -> None:
        self.client.close()

    def key(self, name: str, part: int | None = None) -> str:
        """A partition's keys share a hash tag, so that one transaction can write them all."""
        return f"{self._prefix}:{name}" if part is None else f"{self._prefix}:{{{part}}}:{name}"

    @contextmanager
    def translated(self) -> Iterator[None]:
        """Turn the client's errors into one line that names the address and no password."""
        try:
            yield
        except (AuthenticationError, NoPermissionError) as error:
            raise HopwatchError(f"{self.place} refused the credentials: {error}") from None
        except (redis.ConnectionError, redis.TimeoutError, RedisClusterException) as error:
            raise RedisUnavailableError(f"cannot reach {self.place}: {error}") from None
        except redis.RedisError as error:
            # A pipeline's error quotes the command, with all its data, before the cause.
            cause = str(error).rpartition("caused error: ")[2][:200]
            raise RedisUnavailableError(f"{self.place} refused a command: {cause}") from None

    def manifest(self) -> bytes | None:
        with self.translated():
            manifest: bytes | None = self.client.get(self.key("manifest"))
        return manifest

    def offer_manifest(self, manifest: bytes) -> None:
        """Store it unless there is one."""
        if self.manifest() is None:
            with self.translated():
                self.client.set(self.key("manifest"), manifest, nx=True)

    def owners(self, parts: int) -> list[str | None]:
        """The worker that lately announced each partition."""
        with self.translated():
            names = [self.client.get(self.key("owner", part)) for part in range(parts)]
        return [name and name.decode() for name in names]

    def exempt(self, add: Sequence[str] = (), remove: Sequence[str] = ()) -> list[str]:
        """The exemptions that all workers share, after these changes."""
        key = self.key("exempt")
        with self.translated():
            if add:
                self.client.sadd(key, *add)
            if remove:
                self.client.srem(key, *remove)
            return sorted(rule.decode() for rule in self.client.smembers(key))

    def fetch(
        self, table: str, fields: Mapping[int, Sequence[bytes]]
    ) -> dict[int, list[bytes | None]]:
        asked = {part: names for part, names in fields.items() if names}
        with self.translated(), self.client.pipeline(transaction=False) as pipeline:
            for part, names in asked.items():
                pipeline.hmget(self.key(table, part), names)
            found = dict(zip(asked, pipeline.execute(), strict=True))
        return {part: found.get(part, []) for part in fields}

    def scan(self, part: int, table: str) -> Iterator[dict[bytes, bytes]]:
        cursor = None
        while cursor != 0:
            with self.translated():
                cursor, piece = self.client.hscan(self.key(table, part), cursor or 0, count=2000)
            yield piece


class Lease:
    """The right to write one partition. Taking it ends the lease of any former owner.

    The *fence* key names the owner and counts its checkpoints, so a write also fails if Redis
    has come back with older data.
    """

    def __init__(self, store: RedisStore, part: int) -> None:
        self.store, self.part = store, part
        self._key = store.key("fence", part)
        self._owner, self._checkpoints = uuid.uuid4().hex, 0
        with store.translated():
            store.client.set(self._key, self._fence(0))

    def verify(self) -> None:
        """Safe beside a `commit` in another thread, which may or may not have landed."""
        with self.store.translated():
            before = self._checkpoints
            fence = self.store.client.get(self._key)
        self._expect(fence, *range(before, self._checkpoints + 2))

    def announce(self, worker: str) -> None:
        """Verify, and for a few seconds tell `status` who owns the partition."""
        self.verify()
        with self.store.translated():
            self.store.client.set(self.store.key("owner", self.part), worker, ex=10)

    def commit(self, changes: Changes) -> None:
        """Write a checkpoint in one transaction. After an error, call again with the same one."""
        after = self._fence(self._checkpoints + 1)
        with self.store.translated(), self.store.client.pipeline(transaction=True) as pipeline:
            pipeline.watch(self._key)
            fence = pipeline.get(self._key)
            if fence != after:  # else it was written, and only the reply was lost
                self._expect(fence, self._checkpoints)
                pipeline.multi()
                for command in self._commands(changes):
                    pipeline.execute_command(*command)
                pipeline.set(self._key, after)
                pipeline.execute()
        self._checkpoints += 1

    def _commands(self, changes: Changes) -> Iterator[tuple[str | bytes, ...]]:
        for table in changes.cleared:
            yield "UNLINK", self.store.key(table, self.part)
        for table, fields in changes.dropped.items():
            for some in _pieces(len(fields)):
                yield "HDEL", self.store.key(table, self.part), *fields[some]
        for table, (fields, values) in changes.written.items():
            for some in _pieces(len(fields)):
                pairs = chain.from_iterable(zip(fields[some], values[some], strict=True))
                yield "HSET", self.store.key(table, self.part), *pairs

    def _fence(self, checkpoints: int) -> bytes:
        return f"{self._owner}:{checkpoints}".encode()

    def _expect(self, fence: bytes | None, *checkpoints: int) -> None:
        if fence not in list(map(self._fence, checkpoints)):
            raise FencedError(
                f"{self.store.place} no longer holds this worker's last checkpoint of partition "
                f"{self.part}: another worker has taken it, or Redis has lost data"
            )


def _pieces(length: int) -> Iterator[slice]:
    return (slice(at, at + _FIELDS_A_COMMAND) for at in range(0, length, _FIELDS_A_COMMAND))

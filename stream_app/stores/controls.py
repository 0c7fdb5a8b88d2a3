"""The small tables that operators change while a runner runs: exemptions, blocks and releases."""

import os
import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from stream_app.errors import HopwatchError, InputError

if TYPE_CHECKING:
    from stream_app.stores.redis import RedisStore

VERSION = 2

_SCHEMA = """CREATE TABLE IF NOT EXISTS controls (
    name TEXT, key TEXT, value BLOB NOT NULL, PRIMARY KEY (name, key)
) WITHOUT ROWID"""
_EXEMPT, _REVISION = "exempt", "revision"


class Controls(Protocol):
    """Any process and any thread may use it."""

    def revision(self) -> object:
        """Differs after each `put` and `drop`, so that a follower need not read the tables."""

    def read(self, table: str) -> dict[str, bytes]: ...

    def get(self, table: str, key: str) -> bytes | None: ...

    def put(self, table: str, key: str, value: bytes) -> None: ...

    def drop(self, table: str, key: str) -> None: ...

    def exempt(self, add: Sequence[str] = (), remove: Sequence[str] = ()) -> list[str]:
        """The exemptions, after these changes."""


class RedisControls:
    def __init__(self, store: "RedisStore") -> None:
        self._store = store

    def revision(self) -> object:
        with self._store.translated():
            return self._store.client.get(self._store.key(_REVISION))

    def read(self, table: str) -> dict[str, bytes]:
        with self._store.translated():
            found = self._store.client.hgetall(self._store.key(table))
        return {key.decode(): value for key, value in found.items()}

    def get(self, table: str, key: str) -> bytes | None:
        with self._store.translated():
            value: bytes | None = self._store.client.hget(self._store.key(table), key)
        return value

    def put(self, table: str, key: str, value: bytes) -> None:
        with self._changing():
            self._store.client.hset(self._store.key(table), key, value)

    def drop(self, table: str, key: str) -> None:
        with self._changing():
            self._store.client.hdel(self._store.key(table), key)

    def exempt(self, add: Sequence[str] = (), remove: Sequence[str] = ()) -> list[str]:
        client, key = self._store.client, self._store.key(_EXEMPT)
        with self._store.translated():
            if add:
                client.sadd(key, *add)
            if remove:
                client.srem(key, *remove)
            return sorted(rule.decode() for rule in client.smembers(key))

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._store.translated():
            yield
            # Not a count, which would repeat itself after Redis has lost data.
            self._store.client.set(self._store.key(_REVISION), uuid.uuid4().hex)


class FolderControls:
    """A file of its own, since the graph's takes only one writer."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / "controls.sqlite"

    def revision(self) -> object:
        return self.get(_REVISION, "")

    def read(self, table: str) -> dict[str, bytes]:
        return dict(self._select("name = ?", table))

    def get(self, table: str, key: str) -> bytes | None:
        return dict(self._select("name = ? AND key = ?", table, key)).get(key)

    def put(self, table: str, key: str, value: bytes) -> None:
        self._change([(table, key, value)], [])

    def drop(self, table: str, key: str) -> None:
        self._change([], [(table, key)])

    def exempt(self, add: Sequence[str] = (), remove: Sequence[str] = ()) -> list[str]:
        if add or remove:
            self._change([(_EXEMPT, r, b"") for r in add], [(_EXEMPT, r) for r in remove])
        return sorted(self.read(_EXEMPT))

    def scrub(self) -> None:
        """Write the file anew: rows that have moved between pages leave copies behind."""
        with self._translated("write"), closing(self._connect()) as database:
            database.execute("VACUUM")

    def _select(self, condition: str, *values: str) -> list[tuple[str, bytes]]:
        with self._translated("read"):
            if not self._file.exists():
                return []
            with closing(self._connect()) as database:
                query = f"SELECT key, value FROM controls WHERE {condition}"
                return database.execute(query, values).fetchall() if self._version(database) else []

    def _change(self, put: list[tuple[str, str, bytes]], dropped: list[tuple[str, str]]) -> None:
        with self._translated("write"), closing(self._connect()) as database:
            if os.geteuid() == 0:  # or root's first command would lock the service out
                folder = self._file.parent.stat()
                os.chown(self._file, folder.st_uid, folder.st_gid, follow_symlinks=False)
            database.execute("BEGIN IMMEDIATE")
            if not self._version(database):
                database.execute(_SCHEMA)
                database.execute(f"PRAGMA user_version = {VERSION}")
            rows = [*put, (_REVISION, "", uuid.uuid4().bytes)]
            database.executemany("INSERT OR REPLACE INTO controls VALUES (?, ?, ?)", rows)
            database.executemany("DELETE FROM controls WHERE name = ? AND key = ?", dropped)
            database.execute("COMMIT")

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self._file, isolation_level=None, timeout=10)

    def _version(self, database: sqlite3.Connection) -> int:
        [version] = database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise InputError(
                f"{self._file} has format {version}, and this hopwatch reads up to {VERSION}: "
                "upgrade hopwatch"
            )
        return int(version)

    @contextmanager
    def _translated(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise HopwatchError(f"cannot {verb} {self._file}: {error}") from None

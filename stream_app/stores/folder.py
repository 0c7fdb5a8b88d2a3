"""A state folder: the tables of a graph in one partition, in a single SQLite file."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import repeat
from pathlib import Path

from stream_app.errors import HopwatchError, InputError
from stream_app.stores.tables import Changes

_SCHEMA = """CREATE TABLE IF NOT EXISTS state (
    name TEXT, field BLOB, value BLOB NOT NULL, PRIMARY KEY (name, field)
)"""


class FolderStore:
    """Everything is read as of the first read, and nothing is made on disk before `commit`."""

    def __init__(self, folder: Path) -> None:
        self.place = str(folder)
        self._file = folder / "state.sqlite"
        self._database: sqlite3.Connection | None = None
        self._revision = 0
        if self._file.exists():
            with self._translated(InputError, "read"):
                self._database = self._connect()
                self._database.execute("BEGIN")
                self._revision = _revision(self._database)

    def close(self) -> None:
        if self._database:
            self._database.close()

    def manifest(self) -> bytes | None:
        return self.fetch("manifest", {0: [b""]})[0][0]

    def fetch(
        self, table: str, fields: Mapping[int, Sequence[bytes]]
    ) -> dict[int, list[bytes | None]]:
        if not (self._database and self._revision):
            return {part: [None] * len(names) for part, names in fields.items()}
        query = "SELECT max(value) FROM state WHERE name = ? AND field = ?"
        with self._translated(InputError, "read"):
            return {
                part: [self._database.execute(query, (table, name)).fetchone()[0] for name in names]
                for part, names in fields.items()
            }

    def scan(self, part: int, table: str) -> Iterator[dict[bytes, bytes]]:
        if self._database and self._revision:
            with self._translated(InputError, "read"):
                query = "SELECT field, value FROM state WHERE name = ?"
                rows = self._database.execute(query, (table,))
                while piece := rows.fetchmany(50_000):
                    yield dict(piece)

    def commit(self, manifest: bytes, changes: Changes) -> None:
        """Write all of it or none. The store is closed afterwards."""
        self.close()
        changes.put("manifest", [b""], [manifest])
        with self._translated(HopwatchError, "write"):
            self._file.parent.mkdir(parents=True, exist_ok=True)
            with closing(self._connect()) as database:
                database.execute("BEGIN IMMEDIATE")
                if _revision(database) != self._revision:
                    raise HopwatchError(
                        f"another run changed {self.place} meanwhile, so this one was not kept"
                    )
                database.execute(_SCHEMA)
                _write(database, changes)
                database.execute(f"PRAGMA user_version = {self._revision + 1}")
                database.execute("COMMIT")

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._file, isolation_level=None, timeout=60)
        database.execute("PRAGMA cache_size = -131072")
        return database

    @contextmanager
    def _translated(self, failure: type[HopwatchError], verb: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise failure(f"cannot {verb} the state in {self.place}: {error}") from None


def _revision(database: sqlite3.Connection) -> int:
    """How many commits the file has had."""
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def _write(database: sqlite3.Connection, changes: Changes) -> None:
    database.executemany("DELETE FROM state WHERE name = ?", zip(changes.cleared, strict=True))
    for table, fields in changes.dropped.items():
        query = "DELETE FROM state WHERE name = ? AND field = ?"
        database.executemany(query, zip(repeat(table), fields))
    for table, (fields, values) in changes.written.items():
        query = "INSERT OR REPLACE INTO state VALUES (?, ?, ?)"
        database.executemany(query, zip(repeat(table), fields, values))

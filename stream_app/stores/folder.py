"""A state folder: the tables of a graph in one partition, in a single SQLite file."""

import fcntl
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import repeat
from pathlib import Path
from typing import IO

import msgspec
import numpy as np

from stream_app.errors import HopwatchError, InputError
from stream_app.stores.ahead import read_ahead
from stream_app.stores.tables import Block, Changes

_SCHEMA = """CREATE TABLE IF NOT EXISTS state (
    name TEXT, field BLOB, value BLOB NOT NULL, PRIMARY KEY (name, field)
)"""

_PUTTING = "INSERT OR REPLACE INTO state VALUES (?, ?, ?)"
_CUTTING = """INSERT OR REPLACE INTO state
    SELECT ?1, substr(?2, key * ?3 + 1, ?3), substr(?4, value >> 32, value & 0xffffffff)
    FROM json_each(?5)"""

_LARGEST_BLOB = 1 << 26
"""Well below the most that SQLite takes as one value."""

_KEPT_LOG = 4 << 20
"""Bytes. The log of one large commit would otherwise stay on disk for good."""


class FolderStore:
    """Everything is read as of the first read, and nothing is made on disk before `commit`."""

    def __init__(self, folder: Path) -> None:
        self.place = str(folder)
        self._file = folder / "state.sqlite"
        self._claim = folder / "writer.lock"
        self._database: sqlite3.Connection | None = None
        self._revision = 0
        self._claimed = False
        if self._file.exists():
            self._begin()

    def close(self) -> None:
        if self._database:
            self._database.close()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the only writer until the block ends. Readers then hold up no commit."""
        with ExitStack() as stack:
            with self._translated(HopwatchError, "write"):
                self._file.parent.mkdir(parents=True, exist_ok=True)
                self._lock(stack.enter_context(self._claim.open("a")), fcntl.LOCK_EX)
                self.close()
                anchor = stack.enter_context(closing(self._connect()))
                anchor.execute("PRAGMA journal_mode = WAL")
                # While one that has read stays open, the log is not folded back at each commit.
                _revision(anchor)
                self._begin()
            self._claimed = True
            yield

    def check_unclaimed(self) -> None:
        if not self._claimed:
            with suppress(FileNotFoundError, NotADirectoryError), self._claim.open() as file:
                self._lock(file, fcntl.LOCK_SH)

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

    def commit(self, manifest: bytes, changes: Changes | Iterable[Changes]) -> None:
        """Write all of it or none. Afterwards the store can commit again, but not read."""
        self.close()
        self.check_unclaimed()
        with self._translated(HopwatchError, "write"):
            self._file.parent.mkdir(parents=True, exist_ok=True)
            with closing(self._connect()) as database:
                database.execute("PRAGMA temp_store = MEMORY")  # of one statement, to undo it
                database.execute("BEGIN IMMEDIATE")
                if _revision(database) != self._revision:
                    raise HopwatchError(
                        f"another run changed {self.place} meanwhile, so this one was not kept"
                    )
                database.execute(_SCHEMA)
                for piece in (
                    [changes] if isinstance(changes, Changes) else read_ahead(iter(changes))
                ):
                    _write(database, piece)
                database.execute(_PUTTING, ("manifest", b"", manifest))
                database.execute(f"PRAGMA user_version = {self._revision + 1}")
                database.execute("COMMIT")
        self._revision += 1

    def scrub(self) -> None:
        """Leave no byte of what commits have removed, in free pages or in the log."""
        self.close()
        with self._translated(HopwatchError, "write"), closing(self._connect()) as database:
            database.execute("VACUUM")
            if database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                raise HopwatchError(
                    f"a reader of {self.place} still holds what was erased: end it and try again"
                )

    def _begin(self) -> None:
        with self._translated(InputError, "read"):
            self._database = self._connect()
            self._database.execute("BEGIN")
            self._revision = _revision(self._database)

    def _lock(self, file: IO[str], kind: int) -> None:
        try:
            fcntl.flock(file, kind | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"hopwatch watch is running on {self.place}, and a folder takes one writer: "
                "stop it first, or name another --state"
            ) from None

    def _connect(self) -> sqlite3.Connection:
        # One thread may claim and load, and another commit.
        database = sqlite3.connect(self._file, 60, isolation_level=None, check_same_thread=False)
        database.execute("PRAGMA cache_size = -65536")
        database.execute(f"PRAGMA journal_size_limit = {_KEPT_LOG}")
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
    for table, blocks in changes.written.items():
        for block in blocks:
            _insert(database, table, block)


def _insert(database: sqlite3.Connection, table: str, block: Block) -> None:
    """SQLite cuts the rows out of one blob, with no Python object for each and without the GIL."""
    fields, values = block
    if (widths := fields.lengths).min() != widths.max() or len(values.values) > _LARGEST_BLOB:
        database.executemany(_PUTTING, zip(repeat(table), fields.to_bytes(), values.to_bytes()))
        return
    spans = msgspec.json.encode((values.offsets[:-1] + 1 << 32 | values.lengths).tolist()).decode()
    padded = np.append(values.values, np.uint8(0))  # any part of an empty blob is NULL
    database.execute(_CUTTING, (table, fields.values.data, int(widths[0]), padded.data, spans))

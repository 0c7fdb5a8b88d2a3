"""Exact stores for `sketches.NeighbourIndex`: a table in an SQL database, and Redis.

Both work through a connection that the caller opens and closes, and let its errors through.
"""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import cached_property
from itertools import chain, compress, islice
from typing import Any

import redis

from sketches.index.stores import Edge, batches
from stream_app.stores.redis.keys import keys_like

__all__ = ["RedisEdgeStore", "SqlEdgeStore"]

_MARKERS = {"qmark": "?", "format": "%s", "pyformat": "%s"}
_NAME = re.compile(r"[^\W\d][\w$]*")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_ASKED_AT_ONCE = 256  # SQLite may be built to take as few as 999 parameters
_ROWS_A_PAGE = 20_000

_REDIS_VERSION = 1
_KEYS_AT_ONCE = 1000
_MEMBERS_AT_ONCE = 500


class SqlEdgeStore:
    """A table with a row for each edge, through a DB-API connection to SQLite or PostgreSQL.

    The table needs an index on (sender, recipient). It may have other columns, and several rows
    for one edge. Whether the two columns hold text or integers is read from a row; for an empty
    table, give `id_type`. The store never commits: transactions are the caller's.
    """

    def __init__(
        self,
        connection: Any,
        table: str,
        sender: str = "sender",
        recipient: str = "recipient",
        *,
        id_type: type[str] | type[int] | None = None,
    ) -> None:
        self._connection, self._name = connection, table
        self._marker = _marker(connection)
        self._table = ".".join(map(_quoted, table.split(".")))
        self._columns = _quoted(sender), _quoted(recipient)
        # Qualified, because SQLite reads a quoted name that is no column as a piece of text.
        self._sender, self._recipient = (f"edge.{column}" for column in self._columns)
        self._ends = f"{self._sender}, {self._recipient}"
        self._whole_rows = (
            f"FROM {self._table} AS edge"
            f" WHERE {self._sender} IS NOT NULL AND {self._recipient} IS NOT NULL"
        )
        sample = self._rows(f"SELECT {self._ends} {self._whole_rows} LIMIT 1")
        if id_type is None and not sample:
            raise ValueError(f"table {table} is empty, so give id_type=str or id_type=int")
        self._id_type = id_type or type(sample[0][0])
        if self._id_type not in (str, int):
            raise ValueError(f"the ids in table {table} must be str or int, got {self._id_type}")
        self._as_edges(sample)

    def add(self, edges: Sequence[Edge]) -> None:
        for vertex in chain.from_iterable(edges):
            if self._value(vertex) is None:
                raise ValueError(f"table {self._name} cannot hold the id {vertex!r}")
        edges = list(dict.fromkeys(edges))
        new = list(compress(edges, (not held for held in self.contains(edges))))
        columns, marker = ", ".join(self._columns), self._marker
        self._write(f"INSERT INTO {self._table} ({columns}) VALUES ({marker}, {marker})", new)

    def delete(self, edges: Sequence[Edge]) -> None:
        matching = f"{self._sender} = {self._marker} AND {self._recipient} = {self._marker}"
        self._write(f"DELETE FROM {self._table} AS edge WHERE {matching}", edges)

    def contains(self, edges: Sequence[Edge]) -> list[bool]:
        held = [False] * len(edges)
        values = [(self._value(sender), self._value(recipient)) for sender, recipient in edges]
        possible = (place for place, pair in enumerate(values) if None not in pair)
        for places in batches(possible, _ASKED_AT_ONCE):
            # Few distinct statements, so that the driver finds them prepared.
            size = 1 << (len(places) - 1).bit_length()
            asked = [value for place in places for value in values[place]]
            asked += [None] * (2 * size - len(asked))
            for (row,) in self._rows(self._lookups[size], asked):
                held[places[row]] = True
        return held

    def edges(self, senders: Sequence[str] | None = None) -> Iterator[Edge]:
        if senders is None:
            return chain.from_iterable(self._pages())
        values = (value for value in map(self._value, senders) if value is not None)
        return chain.from_iterable(map(self._edges_from, batches(values, _ASKED_AT_ONCE)))

    @cached_property
    def _lookups(self) -> dict[int, str]:
        """For each power of two, a query for the positions of those pairs that are edges."""
        rows = [f"({row}, {self._marker}, {self._marker})" for row in range(_ASKED_AT_ONCE)]
        query = (
            f"SELECT asked.column1 FROM (VALUES {{}}) AS asked JOIN {self._table} AS edge"
            f" ON {self._sender} = asked.column2 AND {self._recipient} = asked.column3"
        )
        sizes = (1 << power for power in range(_ASKED_AT_ONCE.bit_length()))
        return {size: query.format(", ".join(rows[:size])) for size in sizes}

    def _edges_from(self, senders: list[str | int]) -> list[Edge]:
        among = f"{self._sender} IN ({', '.join([self._marker] * len(senders))})"
        query = f"SELECT DISTINCT {self._ends} {self._whole_rows} AND {among}"
        return self._as_edges(self._rows(query, senders))

    def _pages(self) -> Iterator[list[Edge]]:
        """Page by key, since a PostgreSQL driver holds the whole result of a query in memory."""
        select = f"SELECT DISTINCT {self._ends} {self._whole_rows}"
        after = f"AND ({self._ends}) > ({self._marker}, {self._marker})"
        page = f"ORDER BY {self._ends} LIMIT {_ROWS_A_PAGE}"
        rows = self._rows(f"{select} {page}")
        while rows:
            yield self._as_edges(rows)
            rows = self._rows(f"{select} {after} {page}", rows[-1])

    def _value(self, vertex: str) -> str | int | None:
        """The id as the table holds it, or None if it cannot: "007" is not the integer 7."""
        if self._id_type is str:
            return vertex
        fits = _WHOLE_NUMBER.fullmatch(vertex) and -(2**63) <= int(vertex) < 2**63
        return int(vertex) if fits else None

    def _as_edges(self, rows: list[tuple[Any, ...]]) -> list[Edge]:
        if set(map(type, chain.from_iterable(rows))) - {self._id_type}:
            odd = next(end for row in rows for end in row if type(end) is not self._id_type)
            wanted = self._id_type.__name__
            raise ValueError(f"the ids in table {self._name} must all be {wanted}, got {odd!r}")
        return rows if self._id_type is str else [(str(one), str(other)) for one, other in rows]

    def _rows(self, query: str, parameters: Sequence[Any] = ()) -> list[tuple[Any, ...]]:
        with closing(self._connection.cursor()) as cursor:
            cursor.execute(query, parameters)
            rows = cursor.fetchall()
        # The caller's connection may be set to give rows as dicts.
        if rows and isinstance(rows[0], Mapping):
            rows = [row.values() for row in rows]
        return list(map(tuple, rows))

    def _write(self, statement: str, edges: Sequence[Edge]) -> None:
        values = [(self._value(sender), self._value(recipient)) for sender, recipient in edges]
        if values:
            with closing(self._connection.cursor()) as cursor:
                cursor.executemany(statement, values)


class RedisEdgeStore:
    """A set of recipients for each sender, at `PREFIX:from:SENDER`, through a redis-py client."""

    def __init__(self, client: Any, prefix: str = "edges") -> None:
        if not re.fullmatch(r"[\w.-]+", prefix):
            raise ValueError(f"a prefix is letters, digits, '.', '-' and '_', got {prefix!r}")
        self._client, self._stem = client, f"{prefix}:from:"
        key = self._version_key = f"{prefix}:edge-store-version"
        if client.get(key) is None:
            client.set(key, _REDIS_VERSION, nx=True)
        if (version := int(client.get(key))) > _REDIS_VERSION:
            raise ValueError(
                f"the edges under {prefix!r} are in format {version}, and this hopwatch reads "
                f"format {_REDIS_VERSION}: upgrade it"
            )

    def add(self, edges: Sequence[Edge]) -> None:
        self._for_each_sender("sadd", _by_sender(edges))

    def delete(self, edges: Sequence[Edge]) -> None:
        self._for_each_sender("srem", _by_sender(edges))

    def contains(self, edges: Sequence[Edge]) -> list[bool]:
        asked = _by_sender(edges)
        replies = chain.from_iterable(self._for_each_sender("smismember", asked))
        answers = {sender: iter(list(islice(replies, len(some)))) for sender, some in asked.items()}
        return [bool(next(answers[sender])) for sender, _ in edges]

    def edges(self, senders: Sequence[str] | None = None) -> Iterator[Edge]:
        """All edges come, or else an error of redis-py's, whatever fails over meanwhile."""
        if senders is not None:
            yield from self._edges_from(senders)
            return
        with keys_like(self._client, f"{self._stem}*") as keys:
            yield from self._edges_from(_text(key).removeprefix(self._stem) for key in keys)
        if self._client.get(self._version_key) is None:
            raise redis.ConnectionError("Redis has lost the edges that were being read")

    def _edges_from(self, senders: Iterable[str]) -> Iterator[Edge]:
        for some in map(dict.fromkeys, batches(senders, _KEYS_AT_ONCE)):
            with self._client.pipeline(transaction=False) as pipeline:
                for sender in some:
                    pipeline.smembers(self._stem + sender)
                found = pipeline.execute()
            for sender, held in zip(some, found, strict=True):
                yield from ((sender, _text(recipient)) for recipient in held)

    def _for_each_sender(self, command: str, recipients: dict[str, list[str]]) -> list[Any]:
        """Run a command on each sender's set, in one round trip; a hub's in several pieces."""
        with self._client.pipeline(transaction=False) as pipeline:
            for sender, all_of_them in recipients.items():
                for some in batches(all_of_them, _MEMBERS_AT_ONCE):
                    getattr(pipeline, command)(self._stem + sender, *some)
            return list(pipeline.execute())


def _marker(connection: Any) -> str:
    """How the connection's driver marks a parameter."""
    for kind in type(connection).__mro__:
        driver = sys.modules.get(kind.__module__.partition(".")[0])
        if (style := getattr(driver, "paramstyle", None)) in _MARKERS:
            return _MARKERS[style]
    raise TypeError(
        f"expected a DB-API connection with paramstyle {' or '.join(_MARKERS)}, "
        f"got {type(connection).__name__}"
    )


def _quoted(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError(f"a table or column name is letters, digits and '_', got {name!r}")
    return f'"{name}"'


def _by_sender(edges: Sequence[Edge]) -> dict[str, list[str]]:
    recipients: dict[str, list[str]] = {}
    for sender, recipient in edges:
        recipients.setdefault(sender, []).append(recipient)
    return recipients


def _text(reply: bytes | str) -> str:
    return reply.decode() if isinstance(reply, bytes) else reply

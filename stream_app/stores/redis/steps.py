"""The commands that write a checkpoint: all at once, or in steps of a bounded size.

In steps, the checkpoint is first *staged* beside the tables: a cleared table is filled under
another name, and all other changes wait as pieces in one hash. Once that is *sealed*, whoever owns
the partition must apply it before anything else. Until then, the next owner throws it away.

Readers go on meanwhile, and trust that all which `meta` stands for is stored. So puts come first,
in the order of their tables, then drops, and last, at one moment, the cleared tables and `meta`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import msgspec
import numpy as np

from stream_app.stores.redis.line import Command
from stream_app.stores.tables import Changes

STAGED, REMOVED = "staged", "removed"
PLAN, SEALED = b"plan", b"sealed"

PIECE_BYTES = 1 << 17
_OVERHEAD = 32
"""What Redis counts for a field and its value, beyond their bytes."""

_LAST_TABLE = "meta"


class Piece(msgspec.Struct, array_like=True):
    """Fields of one table to put, or with no values to drop."""

    table: str
    size: int
    fields: list[bytes]
    values: list[bytes] | None = None


class Plan(msgspec.Struct):
    """What is staged: pieces numbered from 0, of which those from `last` on go in together."""

    cleared: list[str]
    filled: list[str]
    last: int
    count: int


class Step(NamedTuple):
    size: int
    commands: Callable[[], Iterable[Command]]


def size_of(changes: Changes) -> int:
    columns = [*changes.dropped.values(), *chain.from_iterable(changes.written.values())]
    return sum(sum(map(len, column)) + _OVERHEAD // 2 * len(column) for column in columns)


def clearings_of(table: str) -> str:
    """The field of `removed` that counts them. The table's own name counts its dropped fields."""
    return f"{table}:cleared"


class Steps:
    """`key` gives the key of a name in one partition."""

    def __init__(self, key: Callable[[str], str]) -> None:
        self._key, self._staged, self._removed = key, key(STAGED), key(REMOVED)

    def at_once(self, changes: Changes) -> Iterator[Command]:
        for table in changes.cleared:
            yield from self._clear(table)
        for table, fields in changes.dropped.items():
            yield from chain.from_iterable(map(self._apply, _pieces(table, fields)))
        for table, columns in changes.written.items():
            yield from chain.from_iterable(map(self._apply, _pieces(table, *columns)))

    def in_steps(self, changes: Changes) -> list[Step]:
        """The same steps for the same changes, so that a number says how far they have come."""
        puts = [p for table, columns in changes.written.items() for p in _pieces(table, *columns)]
        aside = [piece for piece in puts if piece.table in changes.cleared]
        pieces = [piece for piece in puts if piece.table not in changes.cleared]
        for table, fields in changes.dropped.items():
            if table not in changes.cleared:
                pieces += _pieces(table, _not_put_again(changes, table, fields))
        pieces.sort(key=lambda piece: piece.table == _LAST_TABLE)
        last = sum(piece.table != _LAST_TABLE for piece in pieces)
        filled = sorted({piece.table for piece in aside})
        plan = Plan(sorted(changes.cleared), filled, last, len(pieces))
        return [
            Step(0, partial(self._stage, PLAN, plan)),
            *(Step(p.size, partial(self._fill, p)) for p in aside),
            *(Step(p.size, partial(self._stage, n, p)) for n, p in enumerate(pieces)),
            Step(0, partial(self._stage, SEALED, True)),
            *self.applying(plan, pieces.__getitem__, [piece.size for piece in pieces]),
        ]

    def applying(
        self, plan: Plan, read: Callable[[int], Piece | None], sizes: Sequence[int]
    ) -> list[Step]:
        """The steps after the seal. `read` gives None for a piece that has been applied."""

        def apply(number: int) -> Iterator[Command]:
            if piece := read(number):
                yield from self._apply(piece)
                yield "HDEL", self._staged, number

        def finish() -> Iterator[Command]:
            for table in plan.cleared:
                yield from self._clear(table)
            for table in plan.filled:
                yield "RENAME", self._aside(table), self._key(table)
            for number in range(plan.last, plan.count):
                yield from apply(number)
            yield "UNLINK", self._staged

        steps = [Step(sizes[number], partial(apply, number)) for number in range(plan.last)]
        return [*steps, Step(sum(sizes[plan.last :]), finish)]

    def discarding(self, plan: Plan) -> list[Step]:
        return [Step(0, lambda: [("UNLINK", self._staged, *map(self._aside, plan.filled))])]

    def _clear(self, table: str) -> Iterator[Command]:
        yield "UNLINK", self._key(table)
        yield "HINCRBY", self._removed, clearings_of(table), 1

    def _apply(self, piece: Piece) -> Iterator[Command]:
        if piece.values is None:
            yield "HDEL", self._key(piece.table), *piece.fields
            yield "HINCRBY", self._removed, piece.table, len(piece.fields)
        else:
            yield _put(self._key(piece.table), piece)

    def _fill(self, piece: Piece) -> Iterator[Command]:
        yield _put(self._aside(piece.table), piece)

    def _stage(self, field: bytes | int, content: object) -> Iterator[Command]:
        yield "HSET", self._staged, field, msgspec.msgpack.encode(content)

    def _aside(self, table: str) -> str:
        return f"{self._staged}:{table}"


def _put(key: str, piece: Piece) -> Command:
    return "HSET", key, *chain.from_iterable(zip(piece.fields, piece.values or (), strict=True))


def _not_put_again(changes: Changes, table: str, dropped: list[bytes]) -> list[bytes]:
    put = set(changes.written[table][0]) if dropped and table in changes.written else ()
    return [field for field in dropped if field not in put]


def _pieces(table: str, fields: list[bytes], values: list[bytes] | None = None) -> Iterator[Piece]:
    """Only a piece of one field can be larger than PIECE_BYTES."""
    columns = [fields] if values is None else [fields, values]
    size = _OVERHEAD * len(fields) + sum(sum(map(len, column)) for column in columns)
    if size <= PIECE_BYTES:
        if fields:
            yield Piece(table, size, fields, values)
        return
    sizes = sum(np.fromiter(map(len, column), np.int64, len(fields)) for column in columns)
    before, start = np.append(0, np.cumsum(sizes + _OVERHEAD)), 0
    while start < len(fields):
        stop = max(int(np.searchsorted(before, before[start] + PIECE_BYTES)) - 1, start + 1)
        size = int(before[stop] - before[start])
        yield Piece(table, size, fields[start:stop], values and values[start:stop])
        start = stop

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

from sketches.graph.arrays import Ragged
from stream_app.stores.redis.line import Command
from stream_app.stores.redis.packing import Packed
from stream_app.stores.tables import Changes

STAGED, REMOVED = "staged", "removed"
PLAN, SEALED = b"plan", b"sealed"

PIECE_BYTES = 1 << 17
_OVERHEAD = 32
"""What Redis counts for a field and its value, beyond their bytes."""

_LAST_TABLE = "meta"


class Piece(msgspec.Struct, array_like=True):
    """Fields of one table to drop, or to put with their values."""

    table: str
    is_drop: bool
    packed: Packed


class _Cut(NamedTuple):
    """A piece before it is packed. It copies nothing of the checkpoint."""

    table: str
    size: int
    columns: list[Ragged]

    def piece(self) -> Piece:
        return Piece(self.table, len(self.columns) == 1, Packed.of(*self.columns))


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
    dropped = sum(sum(map(len, some)) + _OVERHEAD * len(some) for some in changes.dropped.values())
    return dropped + sum(cut.size for cut in _puts(changes))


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
        drops = (_cuts(t, Ragged.from_bytes(some)) for t, some in changes.dropped.items() if some)
        for cut in chain(*drops, _puts(changes)):
            yield from self._apply(cut.piece())

    def in_steps(self, changes: Changes) -> list[Step]:
        """The same steps for the same changes, so that a number says how far they have come."""
        puts = list(_puts(changes))
        aside = [piece for piece in puts if piece.table in changes.cleared]
        pieces = [piece for piece in puts if piece.table not in changes.cleared]
        for table, fields in changes.dropped.items():
            if table not in changes.cleared:
                pieces += _cuts(table, Ragged.from_bytes(_not_put_again(changes, table, fields)))
        pieces.sort(key=lambda piece: piece.table == _LAST_TABLE)
        last = sum(piece.table != _LAST_TABLE for piece in pieces)
        filled = sorted({piece.table for piece in aside})
        plan = Plan(sorted(changes.cleared), filled, last, len(pieces))
        return [
            Step(0, partial(self._stage, PLAN, plan)),
            *(Step(p.size, partial(self._fill, p)) for p in aside),
            *(Step(p.size, partial(self._stage_cut, n, p)) for n, p in enumerate(pieces)),
            Step(0, partial(self._stage, SEALED, True)),
            *self.applying(plan, lambda n: pieces[n].piece(), [piece.size for piece in pieces]),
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
        yield "HDEL" if piece.is_drop else "HSET", self._key(piece.table), piece.packed
        if piece.is_drop:
            yield "HINCRBY", self._removed, piece.table, piece.packed.arguments

    def _fill(self, cut: _Cut) -> Iterator[Command]:
        yield "HSET", self._aside(cut.table), cut.piece().packed

    def _stage_cut(self, number: int, cut: _Cut) -> Iterator[Command]:
        return self._stage(number, cut.piece())

    def _stage(self, field: bytes | int, content: object) -> Iterator[Command]:
        yield "HSET", self._staged, field, msgspec.msgpack.encode(content)

    def _aside(self, table: str) -> str:
        return f"{self._staged}:{table}"


def _puts(changes: Changes) -> Iterator[_Cut]:
    for table, blocks in changes.written.items():
        for block in blocks:
            yield from _cuts(table, *block)


def _not_put_again(changes: Changes, table: str, dropped: list[bytes]) -> list[bytes]:
    blocks = changes.written.get(table, ()) if dropped else ()
    left = dict.fromkeys(dropped)
    for block in blocks:
        for field in left.keys() & block.fields.to_bytes():
            del left[field]
    return list(left)


def _cuts(table: str, *columns: Ragged) -> Iterator[_Cut]:
    """Only a cut of one field can be larger than PIECE_BYTES."""
    count, start = len(columns[0].offsets) - 1, 0
    before = sum((column.offsets for column in columns), _OVERHEAD * np.arange(count + 1))
    while start < count:
        stop = max(int(before.searchsorted(before[start] + PIECE_BYTES)) - 1, start + 1)
        some = [Ragged(offsets[start : stop + 1], values) for offsets, values in columns]
        yield _Cut(table, int(before[stop] - before[start]), some)
        start = stop

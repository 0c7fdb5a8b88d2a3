"""A partition's state is a few named tables from bytes to bytes."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from sketches.graph.arrays import Ragged, distinct
from sketches.graph.compiled import Ints, Rows, Words
from stream_app.stores.packing import pack, unpack

V = TypeVar("V")

PAGE = 512
"""Rows in each page of a long array."""

_PAGES_AT_ONCE = 64


class Store(Protocol):
    """Reads the tables of every partition."""

    place: str
    """What to call it in a message."""

    def manifest(self) -> bytes | None: ...

    def fetch(
        self, table: str, fields: Mapping[int, Sequence[bytes]]
    ) -> dict[int, list[bytes | None]]:
        """The values of the fields wanted from each partition; each partition's at one moment."""

    def scan(self, part: int, table: str) -> Iterator[dict[bytes, bytes]]:
        """The whole table, a piece at a time. A field may come more than once."""


class Block(NamedTuple):
    """Some fields of a table and their values, in bytes. An object for each would double them."""

    fields: Ragged
    values: Ragged

    @classmethod
    def under(cls, words: Words, values: Ragged) -> "Block":
        """With the fields that `fields_of` gives."""
        rows = np.ascontiguousarray(words, "<u8")
        offsets = np.arange(len(rows) + 1) * 8 * rows[:1].size
        return cls(Ragged(offsets, rows.ravel().view(np.uint8)), values)


@dataclass
class Changes:
    """One checkpoint of one partition. Tables are cleared, then fields dropped, then put.

    Readers may see a large one arrive table by table, in the order of `written`. So put what
    is pointed to before what points to it.
    """

    cleared: set[str] = field(default_factory=set)
    dropped: dict[str, list[bytes]] = field(default_factory=dict)
    written: dict[str, list[Block]] = field(default_factory=dict)

    def put(self, table: str, fields: Iterable[bytes], values: Iterable[bytes]) -> None:
        if fields := list(fields):
            block = Block(Ragged.from_bytes(fields), Ragged.from_bytes(list(values)))
            self.written.setdefault(table, []).append(block)

    def items(self, table: str) -> Iterator[tuple[bytes, bytes]]:
        """The fields that are put, with their values."""
        for fields, values in self.written.get(table, ()):
            yield from zip(fields.to_bytes(), values.to_bytes(), strict=True)

    def drop(self, table: str, fields: Iterable[bytes]) -> None:
        self.dropped.setdefault(table, []).extend(fields)

    def extend(self, other: "Changes") -> None:
        self.cleared |= other.cleared
        for table, fields in other.dropped.items():
            self.drop(table, fields)
        for table, blocks in other.written.items():
            self.written.setdefault(table, []).extend(blocks)

    def put_pages(self, table: str, rows: Rows, length: int, read: Callable[[Rows], Ints]) -> None:
        """Write again each page of a long array that holds one of these rows."""
        pages = distinct(rows // PAGE)
        for start in range(0, len(pages), _PAGES_AT_ONCE):
            some = pages[start : start + _PAGES_AT_ONCE]
            wanted = np.add.outer(PAGE * some, np.arange(PAGE, dtype=np.int32)).ravel()
            found = read(wanted[wanted < length])
            packed = (pack(found[at : at + PAGE].T) for at in range(0, len(found), PAGE))
            self.put(table, map(field_of, some.tolist()), packed)


@dataclass(frozen=True)
class Saved:
    """The tables of one partition."""

    store: Store
    part: int

    def get(self, table: str, name: bytes) -> bytes | None:
        return self.store.fetch(table, {self.part: [name]})[self.part][0]

    def scan(self, table: str) -> Iterator[dict[bytes, bytes]]:
        return self.store.scan(self.part, table)

    def numbered(self, table: str) -> dict[int, Any]:
        """A table of packed values under numbers, in their order."""
        found = {
            int.from_bytes(name, "little"): unpack(value)
            for piece in self.scan(table)
            for name, value in piece.items()
        }
        return dict(sorted(found.items()))

    def pages(self, table: str, columns: int) -> Ints:
        """The array that `put_pages` wrote."""
        pages = [page.T for page in self.numbered(table).values()]
        return np.ascontiguousarray(np.concatenate([np.zeros((0, columns), np.int64), *pages]))


class Journal(Generic[V]):
    """A dict under numbers that knows which of its entries a checkpoint must write or drop."""

    def __init__(self, table: str) -> None:
        self.table = table
        self.entries: dict[int, V] = {}
        self._unsaved: set[int] = set()
        self._saved: set[int] = set()
        self._next = 0

    def __len__(self) -> int:
        return len(self.entries)

    def put(self, number: int, value: V) -> None:
        self.entries[number] = value
        self._unsaved.add(number)

    def append(self, value: V) -> int:
        """Returns its number."""
        self.put(self._next, value)
        self._next += 1
        return self._next - 1

    def remove(self, number: int) -> None:
        del self.entries[number]
        if number in self._saved:
            self._unsaved.add(number)
        else:
            self._unsaved.discard(number)

    def save(self, changes: Changes, encode: Callable[[V], object] = lambda value: value) -> None:
        kept = [number for number in self._unsaved if number in self.entries]
        gone = self._unsaved.difference(kept)
        changes.drop(self.table, map(field_of, gone))
        changes.put(self.table, map(field_of, kept), (pack(encode(self.entries[n])) for n in kept))
        self._saved -= gone
        self._saved.update(kept)
        self._unsaved = set()

    def load(self, saved: Saved, decode: Callable[[Any], V] = lambda value: value) -> None:
        self.entries = {n: decode(value) for n, value in saved.numbered(self.table).items()}
        self._saved = set(self.entries)
        self._next = max(self.entries, default=-1) + 1


def field_of(number: int) -> bytes:
    return number.to_bytes(8, "little")


def fields_of(words: Words) -> list[bytes]:
    """One field for each key, or for each row of words."""
    rows = np.ascontiguousarray(words, "<u8")
    fields: list[bytes] = rows.view(f"V{8 * rows[:1].size or 8}").ravel().tolist()
    return fields


def keys_in(fields: Iterable[bytes]) -> Words:
    return np.frombuffer(bytearray().join(fields), np.uint64)

"""JSON files: JSON Lines, or one array of objects or of arrays, of any length."""

import re
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from stream_app.errors import InputError
from stream_app.reading.arrays import Ints, as_text
from stream_app.reading.cells.names import best_named, plain_name
from stream_app.reading.formats.table import SAMPLE_ROWS, Cells, Table
from stream_app.reading.json_values import JSON_ERRORS, column_of, json_fault, number_text
from stream_app.reading.raw.text import MAX_LINE_BYTES, Block, Text

Decoder = msgspec.json.Decoder[Any]
Batch = tuple[Ints, list[Any], list[tuple[int, str]]]
_PIECE = msgspec.json.Decoder(msgspec.Raw)
_PIECES = msgspec.json.Decoder(list[msgspec.Raw])
_ANY = msgspec.json.Decoder(float_hook=number_text)
_PREAMBLE = re.compile(rb"\A(?:\s*+(?:#|//|```)[^\n]*+)*+\s*+")
_ASIDES = (b"#", b"//", b"```")
_MAX_KEYS = 200
_LATE_MAIL_KEYS = ("direction", "outcome", "claimed_sender")
"""Producers write these only where they have something to say."""
_CUTS_TRIED = 50


class JsonTable(Table):
    def __init__(self, text: Text) -> None:
        self._text = text
        first, _, second = _PREAMBLE.sub(b"", text.head).partition(b"\n")
        listed = first.startswith(b"[") and not re.match(rb"\[[^\[{]*\]\s*$", first)
        self._array = listed or (first.startswith(b"[") and not second.strip())
        # Objects that span lines, as jq prints them.
        self._spread = not self._array and first.strip() == b"{"
        self.kind = (
            "a JSON array" if self._array else "JSON objects" if self._spread else "JSON Lines"
        )
        self.place = "item" if self._array or self._spread else "line"

        values = self._first_values()
        self._empty = not values
        objects = [value for value in values if isinstance(value, dict)]
        self.lone_object = objects[0] if len(objects) == len(values) == 1 else None
        if 2 * len(objects) >= len(values):
            self.names = list(dict.fromkeys(key for value in objects for key in value))[:_MAX_KEYS]
            self._refuse_wrapper()
            self._expect_late_keys()
            self._rows = [[value.get(name) for name in self.names] for value in objects]
        else:
            self._rows = [value[:_MAX_KEYS] for value in values if isinstance(value, list)]
        self._width = len(self.names or max(self._rows, key=len, default=[]))

    def sample(self) -> list[pa.Array]:
        columns = (
            [row[at] if at < len(row) else None for row in self._rows] for at in range(self._width)
        )
        return [as_text(column_of(values, "", {}, lists=True)) for values in columns]

    def read(self, columns: Sequence[int], optional: int = 0) -> Iterator[Cells]:
        fields = [f"c{column}" for column in range(self._width)]
        if self.names:
            keys = {fields[column]: self.names[column] for column in columns}
            if any(re.search(r'["\\\x00-\x1f]', key) for key in keys.values()):
                raise InputError(f"{self._text.name}: a key with quotes or controls cannot be used")
            shape = msgspec.defstruct(
                "Row", [(key, Any, None) for key in keys], rename=keys, gc=False
            )
        else:
            shape = msgspec.defstruct("Row", [(key, Any, None) for key in fields], array_like=True)
        decoder = msgspec.json.Decoder(shape, float_hook=number_text)
        batches = self._items(decoder) if self.place == "item" else self._lines(decoder)
        for lines, rows, faults in batches:
            wrong: dict[int, str] = {}
            arrays = [
                column_of(
                    list(map(attrgetter(fields[at]), rows)),
                    self.names[at] if self.names else f"value {at + 1}",
                    wrong if place < len(columns) - optional else {},
                    lists=True,
                )
                for place, at in enumerate(columns)
            ]
            faults += [(int(lines[row]), reason) for row, reason in wrong.items()]
            if wrong:
                kept = np.setdiff1d(np.arange(len(rows)), list(wrong))
                lines, arrays = lines[kept], [array.take(kept) for array in arrays]
            yield Cells(lines, arrays, faults)

    def is_empty(self) -> bool:
        return self._empty

    def _first_values(self) -> list[Any]:
        if self.place == "item":
            return next(self._items(_ANY), (None, []))[1][:SAMPLE_ROWS]
        _, values, faults = _decode_lines(self._text.first_block(), _ANY)
        if faults and not values:
            raise InputError(f"{self._text.name}, line {faults[0][0]}: {faults[0][1]}")
        return values[:SAMPLE_ROWS]

    def _refuse_wrapper(self) -> None:
        firsts = {
            key: value[0]
            for key, value in (self.lone_object or {}).items()
            if isinstance(value, list) and value and isinstance(value[0], dict)
        }
        if firsts and not best_named(self.names or [], "sender"):
            key = max(firsts, key=lambda key: bool(best_named(list(firsts[key]), "sender")))
            raise InputError(
                f"{self._text.name} is one object, not a list of events; take the list out "
                f"first, as in: jq '.{key[:40]}' FILE"
            )

    def _expect_late_keys(self) -> None:
        """The first delete, or the first time after untimed links, may lie beyond the sample."""
        assert self.names is not None
        if self.names and not best_named(self.names, "time"):
            timed = any(re.search(rb'"time"\s*:', chunk) for chunk in self._text.chunks())
            self.names += ["time"] * timed
        if self.names and not best_named(self.names, "op"):
            self.names.append("op")
        if best_named(self.names, "sender") and best_named(self.names, "recipient"):
            plain = set(map(plain_name, self.names))
            self.names += [key for key in _LATE_MAIL_KEYS if plain_name(key) not in plain]

    def _lines(self, decoder: Decoder) -> Iterator[Batch]:
        return (_decode_lines(block, decoder) for block in self._text.blocks())

    def _items(self, decoder: Decoder) -> Iterator[Batch]:
        count = 0
        for pieces in self._spread_pieces() if self._spread else self._array_pieces():
            yield _decode_each(list(enumerate(pieces, count + 1)), decoder)
            count += len(pieces)

    def _spread_pieces(self) -> Iterator[list[msgspec.Raw]]:
        rest = b""
        for block in self._text.blocks():
            done, end, rest = (rest + block.data).rpartition(b"\n}")
            self._text.check_length(len(rest), "an object")
            if done:
                yield self._parse(done + end, lines=True)
        if rest.strip():
            yield self._parse(rest, lines=True)

    def _array_pieces(self) -> Iterator[list[msgspec.Raw]]:
        """Cut the array after an item. A cut inside a string or an item does not parse."""
        rest = b""
        for chunk in self._text.chunks():
            rest = rest + chunk if rest else _PREAMBLE.sub(b"", chunk)
            start = max(len(rest) - len(chunk), len(rest) - 65_536)
            cuts = [
                cut.end() for cut in re.compile(rb"[}\]]\s*,(?=\s*[{\[])").finditer(rest, start)
            ]
            for cut in reversed(cuts[-_CUTS_TRIED:]):
                try:
                    pieces = _PIECES.decode(rest[: cut - 1] + b"]")
                except JSON_ERRORS:
                    continue
                rest = b"[" + rest[cut:]
                yield pieces
                break
            if len(rest) > MAX_LINE_BYTES:
                self._parse(rest, unfinished=True)
                self._text.check_length(len(rest), "an item")
        yield self._parse(rest.rstrip().removesuffix(b"```"))

    def _parse(
        self, data: bytes, lines: bool = False, unfinished: bool = False
    ) -> list[msgspec.Raw]:
        try:
            return _PIECE.decode_lines(data) if lines else _PIECES.decode(data)
        except JSON_ERRORS as error:
            if "truncated" not in str(error):
                raise InputError(f"{self._text.name}: {_located(error, data)}") from None
            if not unfinished:
                raise InputError(f"{self._text.name} is cut short: its JSON ends early") from None
        return []


def _located(error: Exception, data: bytes) -> str:
    """A byte's place in a piece of the file would mislead, so show the text there."""
    reason, _, place = json_fault(error).partition(" (byte ")
    if not place.rstrip(")").isdigit():
        return reason
    at = int(place.rstrip(")"))
    return f"{reason} near {data[max(at - 40, 0) : at + 20].decode(errors='replace')!r}"


def _decode_lines(block: Block, decoder: Decoder) -> Batch:
    try:
        rows = decoder.decode_lines(block.data)
        if len(rows) == block.count:
            return block.line + np.arange(len(rows)), rows, []
    except JSON_ERRORS:
        pass
    lines = enumerate((line.strip() for line in block.data.split(b"\n")), block.line)
    pieces = [(at, line) for at, line in lines if line and not line.startswith(_ASIDES)]
    return _decode_each([(at, line.removesuffix(b",")) for at, line in pieces], decoder)


def _decode_each(pieces: Sequence[tuple[int, bytes | msgspec.Raw]], decoder: Decoder) -> Batch:
    numbers, rows, faults = [], [], []
    for number, piece in pieces:
        try:
            rows.append(decoder.decode(piece))
            numbers.append(number)
        except JSON_ERRORS as error:
            faults.append((number, json_fault(error)))
    return np.array(numbers, np.int64), rows, faults

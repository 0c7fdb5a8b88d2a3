"""Ids as files spell them: `Name <address>`, and several recipients in one cell."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.reading.arrays import Mask, bytes_of, map_distinct, matches, rewrite
from stream_app.reading.options import NONE

LIST = pa.list_(pa.string())

_ADDRESS = r"""[^\s<>()\[\],;:"@]++@[^\s<>()\[\],;:"@]++"""
_BRACKETED = re.compile(r"(?i)[<\[](?:mailto:|smtp:)?\s*+([^\s<>\[\]@]++@[^\s<>\[\]@]++)\s*+[>\]]")
_BARE = re.compile(rf"""(?i)\s*+["']?(?:mailto:|smtp:)?({_ADDRESS})"?\s*+(?:\([^()]*+\)\s*+)?""")
_PIECE = re.compile(r"""(?:"[^"]{0,200}"|\([^()]{0,200}\)|[^,;|\n])++""")
_WORDY = re.compile(r"\s*+[\w+][\w .,'@+-]*+")
_SPELLED = b"<[(\"':"


def plain_ids(cells: pa.Array) -> pa.Array:
    """The address alone, where a cell wraps one. Any other cell is an id as it stands."""
    data = bytes_of(cells)
    # ="007" is how a CSV keeps a spreadsheet from changing a number.
    if b'"' in data and b'="' in data:
        cells = pc.replace_substring_regex(cells, r'^="([^"]*)"$', r"\1")
    if b"@" not in data or not any(mark in data for mark in _SPELLED):
        return cells
    return rewrite(cells, matches(cells, r"""[<\[("':]"""), _address_in)


def separators_for(senders: pa.Array, given: str | None) -> str:
    """What parts recipients that are not addresses. "Doe, Jo" as a sender rules the comma out."""
    if given:
        return given
    return "".join(mark for mark in ";|," if mark.encode() not in bytes_of(senders))


def recipients_in(columns: Sequence[pa.Array], separators: str, forced: bool) -> pa.Array:
    """A column of ids, or of lists of ids, from the To, Cc and Bcc columns."""
    parts = [_split(column, separators, forced) for column in columns]
    if len(parts) == 1:
        return parts[0]
    lists = [part if part.type == LIST else _split_where(part, None, "", False) for part in parts]
    rows = np.concatenate([pc.list_parent_indices(part).to_numpy() for part in lists])
    ids = pa.concat_arrays([part.flatten() for part in lists])
    return _grouped(ids, rows, len(parts[0]))


def split_addresses(cell: str) -> list[str]:
    """Those of a header such as `"Doe, Jo" <jo@x.org>; al@x.org`, where names may hold commas."""
    found, names = [], []
    for piece in _PIECE.findall(re.sub(r"^[\w -]{1,60}: ", "", cell)):  # less a group's name
        if "@" not in piece:
            names.append(piece)
            continue
        bracketed = _BRACKETED.findall(piece)
        if bracketed and names and f"{names[-1]},{piece[:200]}" in cell:
            names.pop()  # the surname of an unquoted "Doe, Jo <jo@x.org>"
        words = piece.split()
        if len(words) > 1 and all(_BARE.fullmatch(word) for word in words):
            found += [*names, *map(_address_in, words)]
        else:
            found += [*names, *(bracketed or [_address_in(piece)])]
        names = []
    return found + names


def _address_in(cell: str) -> str:
    if bracketed := _BRACKETED.findall(cell):
        return str(bracketed[-1])  # a display name may pose as an address; the real one is last
    bare = _BARE.fullmatch(cell)
    if not bare:
        return cell
    return bare[1].removesuffix("'") if cell.lstrip().startswith("'") else bare[1]


def _split(cells: pa.Array, separators: str, forced: bool) -> pa.Array:
    if pa.types.is_list(cells.type):
        rows = pc.list_parent_indices(cells).to_numpy()
        return _grouped(plain_ids(cells.flatten()), rows, len(cells), keep_empty=True)
    data = bytes_of(cells)
    marks = separators if forced else ";|,\n[" + " " * (b"@" in data)
    if separators == NONE or not any(mark.encode() in data for mark in marks):
        return plain_ids(cells)
    pattern = "[" + "".join(rf"\x{{{ord(mark):x}}}" for mark in marks.strip(" ") or " ") + "]"
    several = matches(cells, pattern if forced else pattern + r"|@.*\s.*@")
    return _split_where(cells, several, separators, forced) if several.any() else plain_ids(cells)


def _split_where(cells: pa.Array, several: Mask | None, separators: str, forced: bool) -> pa.Array:
    if several is None:
        return _grouped(cells, np.arange(len(cells)), len(cells))
    single, listed = np.flatnonzero(~several), np.flatnonzero(several)
    lists = map_distinct(cells.take(listed), lambda cell: _parts(cell, separators, forced), LIST)
    rows = np.concatenate([single, listed[pc.list_parent_indices(lists).to_numpy()]])
    ids = pa.concat_arrays([plain_ids(cells.take(single)), lists.flatten()])
    return _grouped(ids, rows, len(cells))


def _parts(cell: str, separators: str, forced: bool) -> list[str]:
    if forced:
        return [_address_in(part) for part in cell.split(separators)]
    if re.fullmatch(r"""\[\s*(?:['"\d].*)?\]""", cell):  # a list that Python or JSON wrote
        return [_address_in(part.strip(" '\"")) for part in cell[1:-1].split(",")]
    if re.fullmatch(r"[\w -]{1,60}:\s*;\s*", cell):  # undisclosed-recipients:;
        return []
    if "@" in cell:
        return split_addresses(cell)
    for mark in separators:
        parts = [part for part in cell.split(mark) if part.strip()]
        if mark in cell and all(map(_WORDY.fullmatch, parts)):
            surname_first = mark == "," and len(parts) == 2 and re.search(r", [A-Z]", cell)
            return [cell] if surname_first else parts
    return [cell]


def _grouped(ids: pa.Array, rows: np.ndarray, count: int, keep_empty: bool = False) -> pa.Array:
    order = np.argsort(rows, kind="stable")
    if not keep_empty:
        order = order[matches(ids, r"\S")[order]]
    offsets = np.searchsorted(rows[order], np.arange(count + 1))
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), ids.take(order))

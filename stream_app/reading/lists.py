"""Short lists that people type or paste: the vertices of a group, or pairs of groups."""

import csv
import re
from collections.abc import Callable

import pyarrow as pa

from stream_app.errors import InputError
from stream_app.reading.arrays import strings_of
from stream_app.reading.cells.addresses import plain_ids
from stream_app.reading.cells.damage import were_floats, without_point
from stream_app.reading.cells.names import best_named
from stream_app.reading.formats.layout import is_blank, split_line
from stream_app.reading.raw.source import open_source
from stream_app.reading.raw.text import Text
from stream_app.reading.rows import normalise_ids, quoted

# Unlike in a table, #general is an id here: with one cell a row, nothing else would tell.
_ASIDE = re.compile(r'\s*([#%]+(\s|$)|```|"?sep=.?"?$)')


def vertices_in(written: str) -> list[str]:
    """The ids of `V,V`. As in CSV, double quotes protect one that holds a comma."""
    try:
        rows = list(csv.reader(written.splitlines(), skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"Cannot read the list that starts {quoted(written)}: {error}.") from None
    return _ids([cell for row in rows for cell in row])


def read_vertices(path: str, encoding: str | None, note: Callable[[str], None]) -> list[str]:
    """One vertex a line, all on one line, or the column that a header names."""
    lines = _lines(path, encoding)
    if len(lines) < 2:
        return _ids([cell for _, line in lines for cell in split_line(line, _delimiter(line))])
    delimiter = _delimiter(lines[0][1])
    rows = [split_line(line, delimiter) for _, line in lines]
    if named := best_named(rows[0], "vertex"):
        at = named[0]
        note(f"{path}: line {lines[0][0]} is taken as the header; vertex {quoted(rows[0][at])}")
        return _ids([cell for row in rows[1:] for cell in row[at : at + 1]])
    for (number, _), row in zip(lines, rows, strict=True):
        if any(map(str.strip, row[1:])):
            raise InputError(
                f"{path}, line {number}: a group has one vertex a line, and this has {len(row)} "
                "cells; name one column vertex, or for rows of a vertex and its group use --groups"
            )
    return _ids([row[0] for row in rows])


def read_pairs(path: str, encoding: str | None) -> list[tuple[int, str, str]]:
    """The number of each line, and its two groups as they are written."""
    pairs = []
    for number, line in _lines(path, encoding):
        cells = [cell.strip() for cell in split_line(line, _delimiter(line)) if cell.strip()]
        cells = cells[0].split() if len(cells) == 1 else cells
        if len(cells) != 2:
            raise InputError(f"{path}, line {number}: a pair is two groups, not {len(cells)}.")
        pairs.append((number, cells[0], cells[1]))
    if not pairs:
        raise InputError(f"{path} has no pairs.")
    return pairs


def _lines(path: str, encoding: str | None) -> list[tuple[int, str]]:
    with open_source(path) as source:
        return [
            (number, line)
            for block in Text(source, encoding).whole()
            for number, line in enumerate(block.lines(), block.line)
            if not is_blank(line) and not _ASIDE.match(line)
        ]


def _delimiter(line: str) -> str:
    return next((mark for mark in "\t;" if len(split_line(line, mark)) > 1), ",")


def _ids(cells: list[str]) -> list[str]:
    ids = pa.array([cell.strip() for cell in cells if cell.strip()], pa.string())
    return strings_of(normalise_ids(plain_ids(without_point(ids) if were_floats(ids) else ids)))

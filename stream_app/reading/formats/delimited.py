"""Text tables: CSV, TSV and whitespace lists.

Arrow parses each block. Only a block that is not one well-formed row a line is read row by row,
which is how every bad row gets its line number.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from stream_app.errors import InputError
from stream_app.reading.formats.layout import (
    COMMENT,
    DELIMITERS,
    SPACE,
    Layout,
    is_blank,
    split_line,
)
from stream_app.reading.formats.table import SAMPLE_ROWS, Cells, Table
from stream_app.reading.raw.text import Block, Text

_MAX_QUOTED_BYTES = 8 << 20

# Arrow would turn a signal during a parse into an error of its own. A block takes milliseconds.
pa.enable_signal_handlers(False)


class Delimited(Table):
    def __init__(self, text: Text, head: Block, layout: Layout, comments: bool) -> None:
        self.layout, self.names = layout, layout.names
        self._text, self._head = text, head
        self._comments = comments
        self._rows = self._commented = 0
        separated = f"{DELIMITERS.get(layout.delimiter, repr(layout.delimiter))}-separated"
        self.kind = layout.convention or separated
        if layout.declared_rows is not None:
            self.kind += f" with a size line (line {layout.first_line - 1})"
        elif not layout.convention and not layout.names:
            self.kind += " with no header"
        elif layout.header and layout.first_line > 2:
            self.kind += f" with the header on line {layout.first_line - 1}"

    def sample(self) -> list[pa.Array]:
        head = self._head.from_line(self.layout.first_line)
        head = Block(head.line, b"".join(head.data.splitlines(keepends=True)[:SAMPLE_ROWS]))
        cells, _ = self._parse(head, range(self.layout.width), None, last=True)
        return cells.columns

    def read(self, columns: Sequence[int], optional: int = 0) -> Iterator[Cells]:
        self._rows = self._commented = 0
        rest, needed = None, columns[: len(columns) - optional]
        for block in chain(self._text.blocks(), [None]):
            last = block is None
            if rest:
                block = Block(rest.line, rest.data + (block.data if block else b""))
            if block:
                block = block.from_line(self.layout.first_line)
                cells, rest = self._parse(block, columns, needed, last)
                self._rows += len(cells.line) + len(cells.faults)
                yield cells
        if self._rows < (self.layout.declared_rows or 0):
            raise InputError(
                f"{self._text.name} is cut short: its size line promises "
                f"{self.layout.declared_rows:,} rows, but there are {self._rows:,}; "
                f"--skip-lines {self.layout.first_line - 1} reads them all the same"
            )

    def is_empty(self) -> bool:
        if not super().is_empty():
            return False
        blocks = (block.from_line(self.layout.first_line) for block in self._text.whole())
        lines = (line for block in blocks for line in set(block.lines()))
        return all(is_blank(line) or self._is_comment(line) for line in lines)

    def remarks(self) -> list[str]:
        remarks = []
        if self.layout.declared_rows not in (None, self._rows):
            remarks.append(
                f"the size line says {self.layout.declared_rows:,} rows, not {self._rows:,}"
            )
        if self._commented:
            remarks.append(
                f"lines that look like rows but start with # or %: {self._commented:,}; they were "
                "taken as comments, which --no-comments prevents"
            )
        return remarks

    def _parse(
        self, block: Block, columns: Sequence[int], needed: Sequence[int] | None, last: bool
    ) -> tuple[Cells, Block | None]:
        """The rows with the `needed` cells, or any two, and the start of one that is unfinished."""
        data, delimiter = block.data, self.layout.delimiter
        if delimiter == SPACE and b"\t" in data:
            data = data.replace(b"\t", b" ")
        parsed = self._by_arrow(data, block.count, columns)
        if parsed is None and delimiter == SPACE and b'"' not in data:
            parsed = self._by_arrow(_squeeze(data), block.count, columns)
        if parsed is None:
            return self._by_row(block, columns, needed, last)
        return Cells(block.line + np.arange(block.count), parsed), None

    def _by_arrow(self, data: bytes, count: int, columns: Sequence[int]) -> list[pa.Array] | None:
        layout = self.layout
        if not data or self._needs_care(data):
            return None
        names = [str(column) for column in range(layout.width)]
        # Between spaces, an empty cell anywhere means that the others have shifted.
        wanted = range(layout.width) if layout.delimiter == SPACE else sorted(set(columns))
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(data),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                arrow_csv.ParseOptions(delimiter=layout.delimiter, newlines_in_values=True),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[column] for column in wanted],
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        empty = [column.null_count > 0 for column in table.columns]
        if len(table) != count or (any if layout.delimiter == SPACE else all)(empty):
            return None
        return [table[names[column]].chunk(0) for column in columns]

    def _needs_care(self, data: bytes) -> bool:
        """Whether there are comments, a second header or quotes that Arrow misreads."""
        header, delimiter = self.layout.header, self.layout.delimiter.encode()
        for mark in (b"#", b"%") if self._comments else ():
            if mark in data and re.search(rb"\n[ \t]*" + mark, b"\n" + data):
                return True
        if header and header.encode() + b"\n" in data:
            return True
        if b'"' not in data:
            return False
        last_line = data[data.rfind(b"\n", 0, -1) + 1 :]
        return delimiter + b' "' in data or last_line.count(b'"') % 2 == 1

    def _by_row(
        self, block: Block, columns: Sequence[int], needed: Sequence[int] | None, last: bool
    ) -> tuple[Cells, Block | None]:
        delimiter, width = self.layout.delimiter, self.layout.width
        lines, used = block.lines(), max(columns) + 1
        fewest = max(needed) + 1 if needed else 2
        numbers, rows, faults, rest, resume = [], [], [], None, 0
        patience = 10 * len(lines)  # a quote astray in every line must not take quadratic time
        for at, line in enumerate(lines):
            if at < resume or is_blank(line) or line == self.layout.header:
                continue
            if self._is_comment(line):
                self._commented += line[1:2].isalnum() and len(split_line(line, delimiter)) == width
                continue
            row = split_line(line, delimiter)
            if '"' in line and delimiter != SPACE and _opens_quote(line, delimiter):
                row, end = _quoted_row(lines, at, delimiter) if patience > 0 else ([], at)
                patience -= end - at
                if end > len(lines) and not last and len(block.data) < _MAX_QUOTED_BYTES:
                    rest = block.from_line(block.line + at)
                    break
                if len(row) != width or self._swallows_rows(row, needed or columns, lines[at:end]):
                    faults.append((block.line + at, "a quote is opened and not closed"))
                    continue
                resume = end
            if len(row) == width or (len(row) >= fewest and self._harmless(row)):
                numbers.append(block.line + at)
                rows.append(row if len(row) >= used else row + [""] * (used - len(row)))
            else:
                cells = "1 cell" if len(row) == 1 else f"{len(row):,} cells"
                faults.append((block.line + at, f"{cells} where {width} are expected"))
        arrays = [pa.array([row[column] for row in rows], pa.string()) for column in columns]
        return Cells(np.array(numbers, np.int64), arrays, faults), rest

    def _swallows_rows(self, row: list[str], columns: Sequence[int], lines: list[str]) -> bool:
        """Whether the lines of a row that spans them are really rows, between two stray quotes."""
        whole = all(line.count(self.layout.delimiter) == len(row) - 1 for line in lines)
        return whole and any("\n" in row[column] for column in columns)

    def _is_comment(self, line: str) -> bool:
        return self._comments and COMMENT.match(line) is not None

    def _harmless(self, row: list[str]) -> bool:
        """Unused cells may be missing at the end, and empty ones or NetworkX's {...} may follow."""
        extra = row[self.layout.width :]
        return not "".join(extra).strip() or (len(row) > 2 and row[2].startswith("{"))


def _squeeze(data: bytes) -> bytes:
    """One space between cells, and none at either end of a line."""
    codes = np.frombuffer(data, np.uint8)
    before = np.append(np.uint8(ord("\n")), codes[:-1])
    spare = (codes == ord(" ")) & ((before == ord(" ")) | (before == ord("\n")))
    return bytes(codes[~spare]).replace(b" \n", b"\n")


def _opens_quote(line: str, delimiter: str) -> bool:
    reader = csv.reader([line, ""], delimiter=delimiter, skipinitialspace=True)
    next(reader)
    return reader.line_num > 1


def _quoted_row(lines: list[str], start: int, delimiter: str) -> tuple[list[str], int]:
    """A row that spans lines, and where it ends. It is empty if malformed or unfinished."""
    following = chain((lines[at] + "\n" for at in range(start, len(lines))), [""])
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        row = next(reader)
    except csv.Error:
        row = []
    return row, start + reader.line_num

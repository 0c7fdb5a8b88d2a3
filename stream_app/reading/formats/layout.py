"""How a text table is laid out: its delimiter, its header and where its rows begin."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

from stream_app.errors import InputError
from stream_app.reading.cells.damage import SPREADSHEET_ERROR
from stream_app.reading.cells.names import count_known
from stream_app.reading.options import ReadOptions
from stream_app.reading.raw.text import MAX_LINE_BYTES, Block, Text

SPACE = " "
"""As a delimiter: any run of spaces and tabs."""
DELIMITERS = {"\t": "tab", ",": "comma", ";": "semicolon", "|": "pipe", SPACE: "space"}
COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:[#%]|```)")
_RULE = re.compile(r"[\s|+:,;]*+-{3}[\s|+:,;-]*+")
_MAX_COLUMNS = 1000
_TITLE_LINES = 30
_NUMERIC = re.compile(r"[+-]?\d[\d.,:/TZeE+ -]*")
_DATED = re.compile(r".{0,40}\d:\d\d.{0,30}|\w{3,9}\.? \d\d?, \d{4}")
_DATE_COMMA = re.compile(
    r"(?<=\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)), (?=\d\d? [A-Z])|(?<=\d), (?=\d{4} \d\d?:)"
)
_NETWORKX = re.compile(r"\S+ \S+ \{.*\}\s*")
_PLAIN_NUMBERS = re.compile(r"(?:(?:-?[1-9]\d*+|-?0)(?:\.\d++)?(?:[eE][+-]?\d++)?(?:\s++|$))++")

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))


@dataclass(frozen=True)
class Layout:
    delimiter: str
    width: int
    first_line: int
    names: list[str] | None = None
    header: str | None = None
    """The header's own line, which turns up again in files that were joined."""
    convention: str | None = None
    """Matrix Market, KONECT or NetworkX: these fix the meaning of the columns."""
    declared_rows: int | None = None


def split_line(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == SPACE else delimiter, _MAX_COLUMNS)
    if delimiter == SPACE:
        line = line.replace("\t", SPACE).strip()
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0\0')


def find_layout(text: Text, head: Block, options: ReadOptions, roles: tuple[str, ...]) -> Layout:
    """`roles` are those whose names mark a row as the header."""
    numbered = enumerate(head.lines(), head.line)
    lines = dict(islice((pair for pair in numbered if pair[1] and not is_blank(pair[1])), 200_000))
    delimiter = options.delimiter
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[min(lines)])):
        delimiter = delimiter or hint[1]
        del lines[min(lines)]
    marked = {at for at, line in lines.items() if options.comments and COMMENT.match(line)}
    body = [(at, line) for at, line in lines.items() if at not in marked][:300]
    # A stray line or two may stand above the comments.
    comments = [lines[at] for at in sorted(marked) if not body or at < body[:3][-1][0]]
    delimiters = [delimiter] if delimiter else list(DELIMITERS)
    if body and not delimiter and all(_NETWORKX.fullmatch(line) for _, line in body[:10]):
        return Layout(SPACE, 3, body[0][0], convention="a NetworkX edge list")
    layout = _by_names(body, delimiters, roles) if options.header is not False else None
    if layout is None:
        delimiters = _commented_delimiter(comments, body, delimiters, roles) or delimiters
        layout = _by_content(body, delimiters, options.header, head.line)
        if layout.names is None and options.header is not False:
            names = _commented_names(comments, layout, roles)
            layout = replace(layout, names=names, width=len(names)) if names else layout
        layout = _with_convention(text, layout, comments, body, options)
        if not (layout.names or layout.convention or options.recipient_columns):
            _refuse_adjacency(text.name, [split_line(line, layout.delimiter) for _, line in body])
    if layout.width > _MAX_COLUMNS:
        raise InputError(f"{text.name} has more than {_MAX_COLUMNS:,} columns")
    return layout


def _refuse_adjacency(name: str, rows: list[list[str]]) -> None:
    """Read as edges, a vertex followed by its neighbours would lose all but the first of them."""
    widths, firsts = Counter(map(len, rows)), {row[0] for row in rows if row}
    if len(widths) < 3 or max(widths.values()) > 0.8 * len(rows) or len(firsts) < len(rows):
        return
    later = [cell for row in rows for cell in row[2:]]
    # In a large graph, the sample shows few of the vertices that the later cells name.
    ids = sum(cell in firsts or (cell.isdigit() and len(widths) > 5) for cell in later)
    if 2 * ids > len(later):
        raise InputError(
            f"{name} has rows of {min(widths)} to {max(widths)} cells, like a list of each "
            "vertex's neighbours; write one edge a row, or insist with --recipient-column"
        )


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths, key=lambda width: (widths[width], width), default=1)


def _headed(body: list[tuple[int, str]], position: int, delimiter: str) -> Layout:
    at, line = body[position]
    names = [name.strip() for name in split_line(line, delimiter)]
    if delimiter == SPACE:  # a date and its time of day are two cells under one name
        width = _usual_width([split_line(row, SPACE) for _, row in body[position + 1 :]])
        names += [""] * (width - len(names))
    for below, rule in body[position + 1 : position + 2]:
        at = below if _RULE.fullmatch(rule) else at  # as in Markdown, psql and sqlcmd
    return Layout(delimiter, len(names), at + 1, names, line)


def _by_names(
    body: list[tuple[int, str]], delimiters: list[str], roles: tuple[str, ...]
) -> Layout | None:
    """The first row that names two roles. A title such as "Mail from A to B" does not count."""
    for position, (_, line) in enumerate(body[:_TITLE_LINES]):
        for delimiter in delimiters:
            cells = split_line(line, delimiter)
            known = count_known(cells, roles)
            if not known or any(_shape(cell) for cell in cells if position or len(cell) > 4):
                continue
            below = [row for _, row in body[position + 1 :]]
            if known == 1 and (position or not _is_lone_header(cells, below, delimiter, roles)):
                continue
            if delimiter == SPACE and below:
                fits = _usual_width([split_line(row, SPACE) for row in below]) >= len(cells)
                titled = count_known(re.split(r"[\s,;|]+", below[0]), roles) >= 2
                if titled or not fits or _best_delimiter(below, delimiters) not in (SPACE, "\t"):
                    continue
            elif below and not any(delimiter in row for row in below):
                continue
            return _headed(body, position, delimiter)
    return None


def _is_lone_header(
    cells: list[str], below: list[str], delimiter: str, roles: tuple[str, ...]
) -> bool:
    """A first row that names one role, and none of whose cells is seen again."""
    rows = [split_line(line, delimiter) for line in below]
    if count_known(rows[0] if rows else [], roles) or any(map(_shape, cells)) or not all(cells):
        return False
    return len(cells) == _usual_width(rows) > 1 and not any(set(cells) & set(row) for row in rows)


def _best_delimiter(lines: list[str], delimiters: list[str]) -> str:
    """The one that gives rows of one width, and leaves the fewest other delimiters in cells."""
    lines = [_DATE_COMMA.sub(" ", line[:10_000]) for line in lines]

    def merit(delimiter: str) -> tuple[float, int, int]:
        rows = [split_line(line, delimiter) for line in lines]
        width = _usual_width(rows)
        fitting = [row for row in rows if len(row) == width > 1]
        cells = [cell.strip() for row in fitting[-20:] for cell in row]
        left = "".join(
            cell for cell in cells if not re.fullmatch(r"[+-]?\d+,\d+", cell) and not _is_date(cell)
        )
        mess = (
            2 if any(mark in left for mark in "\t,;|" if mark != delimiter) else int(SPACE in left)
        )
        if delimiter == SPACE and any("\t" in line for line in lines):
            # Between tabs, a space is part of a name. KONECT mixes the two between numbers.
            mess += 2 * (not all(_PLAIN_NUMBERS.fullmatch(line.strip()) for line in lines[1:]))
        share = len(fitting) / len(rows) if rows else 0
        return min(share, 0.7), -mess, width if mess > 1 else 0

    return max(delimiters, key=merit)


def _is_date(cell: str) -> bool:
    return bool(_DATED.fullmatch(cell)) and not re.search(r"[\t;|@]|,\S", cell)


def _shape(cell: str) -> str:
    cell = cell.strip()
    if "@" in cell[1:]:
        return "address"
    return "number" if _NUMERIC.fullmatch(cell) or _DATED.fullmatch(cell) else ""


def _by_content(
    body: list[tuple[int, str]], delimiters: list[str], header: bool | None, first_line: int
) -> Layout:
    """A header of unknown names shows by being words above numbers, dates or addresses."""
    delimiter = _best_delimiter([line for _, line in body], delimiters)
    rows = [split_line(line, delimiter) for _, line in body]
    width = _usual_width(rows)
    if header and rows:
        return _headed(
            body, next((at for at, r in enumerate(rows) if len(r) == width), 0), delimiter
        )
    shaped = next((at for at, row in enumerate(rows) if any(map(_shape, row[:width]))), 0)
    while 0 < shaped < len(rows) - 1 and len(rows[shaped]) != width:
        shaped += 1
    if header is None and 0 < shaped <= _TITLE_LINES and len(rows[shaped - 1]) == width:
        below = [row for row in rows[shaped:] if len(row) == width]
        typed = any(
            sum(bool(_shape(row[column])) for row in below) >= 0.9 * len(below)
            for column in range(width)
        )
        names = set(rows[shaped - 1]) - {""}
        titled = not any(len(row) == width and all(row) for row in rows[: shaped - 1])
        if typed and titled and not any(names.intersection(row) for row in below):
            return _headed(body, shaped - 1, delimiter)
    if header is None and width > 2 and rows[0] == ["", *map(str, range(width - 1))]:
        return _headed(body, 0, delimiter)  # how pandas writes unnamed columns beside its index
    return Layout(delimiter, width, body[0][0] if body else first_line)


def _uncommented(comments: list[str]) -> list[str]:
    """What may be a header, nearest to the rows first."""
    lines = reversed(comments[-_TITLE_LINES:])
    return [re.sub(r"(?i)^[#%\s]+((fields|columns|format):\s*)?", "", line) for line in lines]


def _commented_delimiter(
    comments: list[str],
    body: list[tuple[int, str]],
    delimiters: list[str],
    roles: tuple[str, ...],
) -> list[str]:
    return [
        delimiter
        for line in _uncommented(comments)
        for delimiter in delimiters
        if delimiter != SPACE
        and count_known(split_line(line, delimiter), roles) >= 2
        and (not body or any(delimiter in row for _, row in body))
    ][:1]


def _commented_names(
    comments: list[str], layout: Layout, roles: tuple[str, ...]
) -> list[str] | None:
    for line in _uncommented(comments):
        for delimiter in (layout.delimiter, ",", SPACE):
            names = [name.strip() for name in split_line(line, delimiter)]
            known = count_known(names, roles)
            # With their own delimiter, the names also fit rows that leave off the last cells.
            fits = len(names) == layout.width or SPACE != delimiter == layout.delimiter
            if known >= 2 and (fits or known == len(names) < layout.width):
                return names + [""] * (layout.width - len(names))
    return None


def _with_convention(
    text: Text,
    layout: Layout,
    comments: list[str],
    body: list[tuple[int, str]],
    options: ReadOptions,
) -> Layout:
    banner = comments[0].lower() if comments else ""
    if re.match(r"%\s*(sym|asym|bip)\s", banner):
        return replace(layout, convention="KONECT")
    sizes = body[0][1].split() if body else []
    counts = [int(size) for size in sizes if re.fullmatch(r"[0-9]{1,12}", size)]
    if re.match(r"%+\s*matrixmarket", banner):
        if "coordinate" not in banner:
            raise InputError(f"{text.name} is a dense matrix; write it in coordinate format")
        layout = replace(layout, convention="Matrix Market")
        # Network Repository puts the size line in a comment.
        if len(counts) != 3 or re.fullmatch(r"%+\s*\d+ \d+ \d+\s*", comments[-1]):
            return layout
        width = _usual_width([line.split() for _, line in body[1:]])
        layout = replace(layout, delimiter=SPACE, width=max(width, 2))
    elif (
        layout.header
        or options.header is False
        or len(counts) != len(sizes)
        or not _is_size_line(text, counts, layout, body)
    ):
        return layout
    return replace(layout, first_line=body[0][0] + 1, declared_rows=counts[-1])


def _is_size_line(
    text: Text, counts: list[int], layout: Layout, body: list[tuple[int, str]]
) -> bool:
    """With no banner, "vertices edges" or "rows columns entries" must be borne out by the rest."""
    if len(counts) not in (2, 3) or counts[0] != counts[-2] or counts[-1] < len(body) - 1:
        return False
    ids = [cell for _, line in body[1:] for cell in line.split()[:2]]
    if not all(re.fullmatch(r"[0-9]{1,12}", cell) and int(cell) <= counts[0] for cell in ids):
        return False
    if len(counts) == layout.width and counts[-1] < 10:
        return False  # an edge of so small a graph could pass by chance
    rows = 0
    for block in text.whole():
        rows += len(re.findall(rb"(?m)^[ \t]*\d", block.from_line(body[0][0] + 1).data))
        if rows > counts[-1]:
            break
    return rows == counts[-1] > 0

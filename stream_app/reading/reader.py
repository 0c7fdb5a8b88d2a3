"""One table's rows become events, in the order of the file."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.events import Events
from stream_app.reading.arrays import as_text, bytes_of, matches
from stream_app.reading.cells.addresses import plain_ids, recipients_in, separators_for
from stream_app.reading.cells.columns import Columns, Roles
from stream_app.reading.cells.contents import join_cells
from stream_app.reading.cells.time_style import settle_style
from stream_app.reading.cells.times import TimeStyle
from stream_app.reading.formats.table import Cells, Table
from stream_app.reading.options import NONE, ReadOptions
from stream_app.reading.rows import Fault, Rows, check_rows
from stream_app.reading.tally import NAMED, Tally

# What a file does to an id by accident: (bytes that must occur, pattern, reason).
_DAMAGE = (
    ("\ufffd".encode(), "\ufffd", "is not valid in the file's encoding; see --encoding"),
    (b"\0", r"\x00", "holds a zero byte"),
    (b"\n", r"\S\s*\n\s*\S", "spans lines; is a quote out of place?"),
    (b"E+", r"^\d[.,]\d+E\+\d\d$", "is a long number that a spreadsheet has rounded"),
)


class TableReader:
    """Settles how to read the table, and says so in `description`."""

    def __init__(self, name: str, table: Table, options: ReadOptions) -> None:
        self._table, self._style = table, TimeStyle()
        columns = Columns(name, table)
        self._roles = roles = Roles(0, (1,), (2,)) if table.is_log else columns.roles(options)
        given = NONE if table.is_log else options.recipient_separator
        self._separators = separators_for(_single(columns.sample[roles.sender]), given)
        self._forced = given is not None

        def titles(chosen: tuple[int, ...]) -> str:
            return " + ".join(map(columns.title, chosen))

        parts = [f"sender {titles((roles.sender,))}", f"recipient {titles(roles.recipients)}"]
        if roles.time:
            sample = join_cells([_single(columns.sample[column]) for column in roles.time])
            scan = (lambda: [sample]) if table.is_log else self._all_times
            self._style, spelling = settle_style(name, sample, options, scan)
            parts.append(f"time {titles(roles.time)} ({spelling})")
            if table.is_log:
                parts = [spelling]
        else:
            parts.append("no time")
        if any(columns.contents[column].distinct for column in roles.op):
            parts.append(f"op {titles(roles.op)}")
        self.description = ", ".join(parts)

    def batches(self, tally: Tally) -> Iterator[Events]:
        roles = self._roles
        for cells in self._table.read([roles.sender, *roles.recipients, *roles.time, *roles.op]):
            rows = self._rows(cells)
            checked = check_rows(rows, self._style, faults=_damage(rows))
            named = [(int(cells.line[row]), checked.reason(row)) for row in checked.bad[:NAMED]]
            good, bad = len(cells.line) - len(checked.bad), len(checked.bad) + len(cells.faults)
            tally.add(good, bad, named + cells.faults)
            yield checked.events

    def _rows(self, cells: Cells) -> Rows:
        roles, columns = self._roles, iter(cells.columns)
        sender = plain_ids(_single(as_text(next(columns))))
        recipients = [as_text(next(columns)) for _ in roles.recipients]
        time = [_single(next(columns)) for _ in roles.time]
        return Rows(
            sender,
            recipients_in(recipients, self._separators, self._forced),
            join_cells(time) if time else None,
            _single(as_text(next(columns))) if roles.op else None,
        )

    def _all_times(self) -> Iterator[pa.Array]:
        for cells in self._table.read(self._roles.time):
            yield as_text(join_cells(list(map(_single, cells.columns))))


def _single(column: pa.Array) -> pa.Array:
    """Where one value is due, a list of one is that value, and any other list is none."""
    if not pa.types.is_list(column.type):
        return column
    alone = pc.equal(pc.list_value_length(column), 1)
    return column.values.take(pc.if_else(alone, column.offsets[:-1], None))


def _damage(rows: Rows) -> list[Fault]:
    faults: list[Fault] = []
    for role, column in (("sender", rows.sender), ("recipient", rows.recipient)):
        listed = pa.types.is_list(column.type)
        ids = column.flatten() if listed else column
        data = bytes_of(ids)
        for sign, pattern, reason in _DAMAGE:
            if sign[:1] in data and sign in data:
                found = matches(ids, pattern)
                if listed:
                    owners = pc.list_parent_indices(column).to_numpy()[found]
                    found = np.bincount(owners, minlength=len(column)) > 0
                faults.append((found, f"the {role} {reason}", None))
    return faults

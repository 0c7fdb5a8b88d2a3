"""One table's rows become events, in the order of the file."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from stream_app.events import Events
from stream_app.reading.arrays import as_text, bytes_of
from stream_app.reading.cells.addresses import plain_ids, recipients_in, separators_for
from stream_app.reading.cells.contents import join_cells
from stream_app.reading.cells.damage import find_damage, were_floats, without_point
from stream_app.reading.cells.times import TimeStyle
from stream_app.reading.formats.exchange import ExchangeLog
from stream_app.reading.formats.table import Cells, Table
from stream_app.reading.mail_fields import mail_of
from stream_app.reading.options import ReadOptions
from stream_app.reading.rows import Rows, check_rows
from stream_app.reading.settling.columns import Columns, Roles
from stream_app.reading.settling.time_style import settle_style
from stream_app.reading.tally import NAMED, Tally
from stream_app.stores.ahead import read_ahead


class TableReader:
    """Settles how to read the table, and says so in `description`. A `whole` one will not grow."""

    def __init__(self, name: str, table: Table, options: ReadOptions, whole: bool = True) -> None:
        self._table, self._style = table, TimeStyle()
        columns = Columns(name, table)
        self._roles = roles = Roles(0, (1,), (2,)) if table.is_log else columns.roles(options)
        if whole and not (options.time_columns or table.is_log) and self._times_are_empty(columns):
            self._roles = roles = replace(roles, time=())
        given = options.recipient_separator
        self._separators = separators_for(_single(columns.sample[roles.sender]), given)
        self._forced = given is not None
        ends = (roles.sender, *roles.recipients)
        self._floats = [column for column in ends if were_floats(columns.contents[column].cells)]

        def titles(chosen: tuple[int, ...]) -> str:
            return " + ".join(map(columns.title, chosen))

        parts = [f"sender {titles((roles.sender,))}", f"recipient {titles(roles.recipients)}"]
        if self._floats:
            parts.append("ids such as 7.0 taken as 7")
        if roles.time:
            sample = join_cells([_single(columns.sample[column]) for column in roles.time])
            scan = table.times if isinstance(table, ExchangeLog) else self._all_times
            self._style, spelling = settle_style(name, sample, options, scan)
            parts.append(f"time {titles(roles.time)} ({spelling})")
            if table.is_log:
                parts = [f"each recipient of a message once, time of arrival ({spelling})"]
        else:
            parts.append("no time (bursts need times)")
        if any(columns.contents[column].distinct for column in roles.op):
            parts.append(f"op {titles(roles.op)}")
        self._mail = {} if table.is_log else columns.mail(roles)
        self.description = ", ".join(parts)

    def batches(self, tally: Tally) -> Iterator[Events]:
        roles = self._roles
        needed = [roles.sender, *roles.recipients, *roles.time, *roles.op]
        blocks = self._table.read([*needed, *self._mail.values()], len(self._mail))
        for cells in read_ahead(blocks):
            yield self._events(cells, tally)

    def _events(self, cells: Cells, tally: Tally) -> Events:
        rows = self._rows(cells)
        damage = find_damage("sender", rows.sender) + find_damage("recipient", rows.recipient)
        checked = check_rows(rows, self._style, faults=damage)
        named = [(int(cells.line[row]), checked.reason(row)) for row in checked.bad[:NAMED]]
        good, bad = len(cells.line) - len(checked.bad), len(checked.bad) + len(cells.faults)
        tally.add(good, bad, named + cells.faults)
        mail = cells.mail
        if self._mail:
            said = zip(self._mail, cells.columns[-len(self._mail) :], strict=True)
            mail = mail_of(
                {
                    key: _single(as_text(texts))
                    for key, texts in said
                    if texts.null_count < len(texts)
                }
            )
        return (
            checked.events if mail is None else replace(checked.events, mail=mail.take(checked.row))
        )

    def _rows(self, cells: Cells) -> Rows:
        roles, columns = self._roles, iter(cells.columns)
        sender, *recipients = (
            without_point(as_text(next(columns))) if at in self._floats else as_text(next(columns))
            for at in (roles.sender, *roles.recipients)
        )
        time = [_single(next(columns)) for _ in roles.time]
        op = _single(as_text(next(columns))) if roles.op else None
        if time and self._table.is_snapshot:
            op = pc.if_else(time[0].is_null(), "link", "add")
        if self._table.is_log:
            return Rows(sender, recipients[0], time[0])
        return Rows(
            plain_ids(_single(sender)),
            recipients_in(recipients, self._separators, self._forced),
            join_cells(time) if time else None,
            op,
        )

    def _times_are_empty(self, columns: Columns) -> bool:
        """A column of times with nothing in it, down to its last row, is as good as none."""
        time = self._roles.time
        if not time or any(columns.contents[column].distinct for column in time):
            return False
        return not any(bytes_of(texts).strip() for texts in self._all_times())

    def _all_times(self) -> Iterator[pa.Array]:
        for cells in self._table.read(self._roles.time):
            yield as_text(join_cells(list(map(_single, cells.columns))))


def _single(column: pa.Array) -> pa.Array:
    """Where one value is due, a list of one is that value, and any other list is none."""
    if not pa.types.is_list(column.type):
        return column
    alone = pc.equal(pc.list_value_length(column), 1)
    return column.values.take(pc.if_else(alone, column.offsets[:-1], None))

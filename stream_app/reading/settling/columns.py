"""Which column is which: by flag, else by name, else by content."""

import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from stream_app.errors import InputError
from stream_app.reading.cells.contents import Contents, join_cells
from stream_app.reading.cells.names import best_named, plain_name, rank_of
from stream_app.reading.formats.delimited import Delimited
from stream_app.reading.formats.layout import SPACE
from stream_app.reading.formats.table import Table
from stream_app.reading.mail_fields import MAIL_KEYS
from stream_app.reading.options import NONE, ReadOptions
from stream_app.reading.rows import OPS, quoted


@dataclass(frozen=True)
class Roles:
    """Positions from 0. Several recipient columns add up; several time columns spell one time."""

    sender: int
    recipients: tuple[int, ...]
    time: tuple[int, ...] = ()
    op: tuple[int, ...] = ()


class Columns:
    def __init__(self, name: str, table: Table) -> None:
        self.name, self.sample = name, table.sample()
        self.names = table.names or []
        self.contents = [Contents(cells) for cells in self.sample]
        self._layout = table.layout if isinstance(table, Delimited) else None

    def title(self, column: int) -> str:
        named = self.names and self.names[column]
        return quoted(named) if named else f"column {column + 1}"

    def refuse(self, problem: str, remedy: str) -> NoReturn:
        if self.names:
            found = "the columns are " + ", ".join(map(self.title, range(len(self.names))[:40]))
        else:
            cells = [quoted(column[0]) for column in self.sample[:10] if len(column)]
            found = f"the first row is {', '.join(cells)}"
        raise InputError(f"{self.name}: {problem} ({found}); {remedy}")

    def roles(self, options: ReadOptions) -> Roles:
        sender = self._given("sender", (options.sender_column,) if options.sender_column else ())
        recipients = self._given("recipient", options.recipient_columns)
        time = self._given("time", options.time_columns)
        op = self._given("op", (options.op_column,) if options.op_column else ())
        taken = [*(sender or ()), *(recipients or ()), *(time or ()), *(op or ())]
        if len(set(taken)) < len(taken):
            self.refuse("one column is given two roles", "check the column flags")
        free = [column for column in range(len(self.sample)) if column not in taken]

        def claim(columns: list[int]) -> list[int]:
            free[:] = [column for column in free if column not in columns]
            return columns

        sender = sender or claim(self._named("sender", free))
        recipients = recipients or claim(self._named("recipient", free))
        if recipients and not options.recipient_columns:
            recipients += claim([c for c in free if self._is_named(c, "copy")])
        if op is None:
            op = claim(self._named("op", free) or self._op_by_content(free))
        if time is None:
            time = claim(self._named_time(free) or self._evident_time(free, not sender))
        if not sender and not recipients:
            sender, recipients = ([column] for column in claim(self._ends_by_content(free)))
        elif not self.names and len(free) == 1 and not (sender and recipients):
            sender, recipients = sender or claim(free[:]), recipients or claim(free[:])
        for role, found in (("sender", sender), ("recipient", recipients)):
            if not found:
                self.refuse(f"no column holds the {role}", f"pick one with --{role}-column")
        if not time and not options.time_columns:
            time = self._relative_time(free)
        return Roles(sender[0], tuple(recipients), tuple(time), tuple(op))

    def mail(self, roles: Roles) -> dict[str, int]:
        """The columns with no role that are named for what a mail server knows."""
        taken = (roles.sender, *roles.recipients, *roles.time, *roles.op)
        keys = {plain_name(key): key for key in MAIL_KEYS}
        return {
            keys[plain_name(name)]: at
            for at, name in enumerate(self.names)
            if plain_name(name) in keys and at not in taken
        }

    def _given(self, role: str, wanted: tuple[str, ...]) -> list[int] | None:
        if wanted == (NONE,) and role in ("time", "op"):
            return []
        return [self._find(name, f"--{role}-column") for name in wanted] or None

    def _find(self, wanted: str, flag: str) -> int:
        for spell in (str, str.casefold, plain_name):
            found = [at for at, name in enumerate(self.names) if spell(name) == spell(wanted) != ""]
            if len(found) == 1:
                return found[0]
        if wanted not in map(str, range(1, len(self.sample) + 1)):
            self.refuse(
                f"{flag} {quoted(wanted)} does not pick out one column",
                f"give a name, or a position from 1 to {len(self.sample)}",
            )
        return int(wanted) - 1

    def _is_named(self, column: int, role: str) -> bool:
        return bool(self.names) and rank_of(self.names[column], role) is not None

    def _named(self, role: str, free: list[int]) -> list[int]:
        found = best_named([name * (at in free) for at, name in enumerate(self.names)], role)
        if len(found) > 1:
            found = [column for column in found if self.contents[column].are_addresses] or found
        if len(found) > 1:
            self._refuse_choice(role, found)
        return found

    def _refuse_choice(self, role: str, columns: list[int]) -> NoReturn:
        choices = " or ".join(map(self.title, columns[:5]))
        self.refuse(f"the {role} could be {choices}", f"pick one with --{role}-column")

    def _op_by_content(self, free: list[int]) -> list[int]:
        """A column named `action` may say that a mail was deleted, so only nameless ones count."""
        words = [{cell.lower() for cell in self.contents[column].distinct} for column in free[2:]]
        found = [c for c, used in zip(free[2:], words, strict=True) if used and used <= OPS.keys()]
        return [] if self.names else found[:1]

    def _named_time(self, free: list[int]) -> list[int]:
        clocks = [column for column in free if self.contents[column].are_clocks]
        others = [column for column in free if column not in clocks]
        # Beside a column of dates, one named "time" that holds small numbers is a duration.
        dated = [
            column for column in others if self._is_named(column, "time") and self._is_dated(column)
        ]
        found = self._named("time", dated or others)
        if not found:
            return [column for column in clocks if self._is_named(column, "time")][:1]
        if not self.contents[found[0]].mostly(r"\d:\d"):
            named = [column for column in clocks if self._is_named(column, "time")]
            if named:
                return [found[0], named[0]]
        return self._whole_date(found[0], free) or found

    def _is_dated(self, column: int) -> bool:
        return self.contents[column].are_dates or self._counts_time(column)

    def _whole_date(self, start: int, free: list[int]) -> list[int]:
        """The longest run of columns from this one that spells a date."""
        spaced = self._layout is not None and self._layout.delimiter == SPACE
        run = [start]
        while (after := run[-1] + 1) in free and len(run) < 7 and not self.is_list(after):
            piece = self.contents[after]
            nameless = spaced and not (self.names and self.names[after])
            if not (nameless or piece.are_clocks or (len(run) > 1 and piece.follow_clocks)):
                break
            run.append(after)
        while run and not self.is_list(start):
            last = self.contents[run[-1]]
            # A word after the clock could be read as a zone, but is more likely an id.
            fits = len(run) == 1 or last.mostly(r"\d") or last.follow_clocks
            if fits and Contents(join_cells([self.sample[at][:200] for at in run])).are_dates:
                return run
            run.pop()
        return []

    def is_list(self, column: int) -> bool:
        return bool(self.sample[column].type != "string")

    def _evident_time(self, free: list[int], ends_unknown: bool) -> list[int]:
        """Dates, or numbers of the size of an epoch that are not ids."""
        if ends_unknown and len(free) < 3:
            return []
        convention = self._layout and self._layout.convention
        if convention:
            return [3] if convention == "KONECT" and 3 in free else []
        runs: list[list[int]] = []
        for column in free:
            if not runs or column > runs[-1][-1]:
                runs += filter(None, [self._whole_date(column, free)])
        if not runs:
            epochs = [column for column in free if self._counts_time(column)]
            if ends_unknown and set(free[:2]) & set(epochs):
                # Telephone numbers can be of that size too.
                leads = epochs == free[:1] and self.contents[free[0]].numbers.size
                epochs = epochs if leads else [column for column in epochs if column > free[1]]
            runs = [[column] for column in epochs]
        if len(runs) > 1:
            self._refuse_choice("time", [run[0] for run in runs])
        return runs[0] if runs else []

    def _counts_time(self, column: int) -> bool:
        name = plain_name(self.names[column]) if self.names else ""
        if self._is_named(column, "weight") or name.endswith(("id", "number", "phone")):
            return False
        return self.contents[column].are_epochs or self.contents[column].are_compact_dates

    def _ends_by_content(self, free: list[int]) -> list[int]:
        remedy = "pick them with --sender-column and --recipient-column"
        filled = [column for column in free if self.contents[column].distinct]
        free = filled if len(filled) >= 2 else free
        addresses = [column for column in free if self.contents[column].are_addresses]
        if len(addresses) == 2:
            return addresses
        if self.names and len(free) > 2:
            free = [
                column
                for column in free
                if self.names[column]
                and not (self._is_named(column, "weight") or self._is_named(column, "counter"))
            ]
        if len(free) < 2:
            self.refuse("a sender and a recipient need two columns", "check --delimiter")
        if len(free) > 2 and not (self._layout and self._layout.convention):
            first, second, third = (self.contents[column] for column in free[:3])
            if self.names and not third.numbers.size:
                self.refuse("no column is named as the sender or the recipient", remedy)
            if first.numbers.size and not second.numbers.size and not third.numbers.size:
                return free[1:3]
            alike = _overlap(second, third) > max(0.5, 2 * _overlap(first, second))
            if first.are_ascending and alike and len(third.distinct) >= 10:
                self.refuse("the first column may be the sender, a time or a row number", remedy)
        return free[:2]

    def _relative_time(self, free: list[int]) -> list[int]:
        """Seconds from some start climb steadily, and weights do not."""
        if self._layout and self._layout.convention:
            return []
        doubtful = []
        for column in free:
            contents = self.contents[column]
            numbers, distinct = contents.numbers, len(contents.distinct)
            if self.names and not re.search("(?i)time|sec|stamp", self.names[column]):
                continue
            if distinct < 3 or not len(numbers) or numbers.max() <= 1:
                continue
            years = numbers.min() >= 1900 and numbers.max() <= 2100
            if contents.are_ascending and not years and (distinct >= 20 or numbers.max() >= 60):
                return [column]
            climbs = contents.are_ascending and (years or len(numbers) >= 20)
            if climbs or np.median(numbers) >= 100_000:
                doubtful.append(column)
        if doubtful:
            self.refuse(
                f"{self.title(doubtful[0])} could be a time or a weight",
                f"say which with --time-column {doubtful[0] + 1} or --time-column {NONE}",
            )
        return []


def _overlap(one: Contents, other: Contents) -> float:
    return len(one.distinct & other.distinct) / max(len(one.distinct | other.distinct), 1)

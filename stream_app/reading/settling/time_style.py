"""Settle, once for a file, what the spelling of its times leaves open."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa

from stream_app.clock import NO_TIME
from stream_app.errors import InputError
from stream_app.reading.arrays import matches
from stream_app.reading.cells.contents import Contents
from stream_app.reading.cells.dates import day_month_votes
from stream_app.reading.cells.times import TimeStyle, parse_times, ungrouped, unit_of
from stream_app.reading.options import ReadOptions
from stream_app.reading.rows import quoted

_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_UNITS |= {"excel": "Excel days", "year": "years; see --time-unit"}
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_YEAR_LAST = r"^(\pL+\.?,?\s+)?\d\d?[-/.]\s?\d\d?[-/.]"


def settle_style(
    name: str, sample: pa.Array, options: ReadOptions, everything: Callable[[], Iterable[pa.Array]]
) -> tuple[TimeStyle, str]:
    """The style, and its description. `everything` is read only if the sample cannot decide."""
    contents, order = Contents(sample), options.date_order
    decimal = None if contents.are_dates else options.decimal or _decimal_mark(name, contents)
    if decimal:
        contents = Contents(ungrouped(contents.cells, decimal))
    if contents.are_clocks:
        raise InputError(
            f"{name}: times such as {quoted(contents.cells[0])} have no date; "
            "give --time-column twice to join a date to them, or --time-column none"
        )
    if contents.are_compact_dates and not options.time_unit:
        order = "ymd"
    elif len(contents.numbers):
        unit = _numeric_unit(name, contents, options.time_unit)
        counted = unit if unit == "year" else options.time_unit
        return TimeStyle(counted, order, options.zone, decimal), _UNITS[unit]
    elif order is None and matches(contents.cells, _YEAR_LAST).any():
        order = _date_order(name, contents, everything)

    style = TimeStyle(options.time_unit, order, options.zone)
    some = contents.cells[:100]
    shifted = parse_times(some, TimeStyle(style.unit, order, "+01:00"))
    local = shifted != parse_times(some, TimeStyle(style.unit, order))
    words = ["dates", _ORDERS.get(order or "", "")]
    if (local & (shifted > NO_TIME // 2)).any():
        words.append(f"in {options.zone}" if options.zone else "taken as UTC; see --zone")
    return style, ", ".join(filter(None, words))


def _decimal_mark(name: str, contents: Contents) -> str | None:
    """Needed only if digits are grouped, as in 1,234,567."""
    cells = contents.cells
    for decimal, group in (("point", ","), ("comma", r"\."), ("comma", r"\pZ"), ("point", "'")):
        fits = matches(cells, rf"^\d{{1,3}}({group}\d{{3}})*$")
        sure = matches(cells, rf"^\d{{1,3}}({group}\d{{3}})+({group}\d{{3}}|[^\d{group}]\d+)$")
        grouped = fits & matches(cells, group)
        if sure.any() or (grouped.any() and group in (r"\pZ", "'")):
            return decimal
        # 1.234 in every row is plainly milliseconds; beside 18 and 370 it may be a thousand.
        if grouped.any() and fits.mean() > 0.9 and (group == "," or not grouped.all()):
            if matches(cells, rf"^0{group}").any():
                return None
            raise InputError(
                f"{name}: the time {quoted(cells.filter(grouped)[0])} could hold a fraction or "
                "thousands; say which with --decimal point or --decimal comma"
            )
    return None


def _numeric_unit(name: str, contents: Contents, given: str | None) -> str:
    numbers = contents.numbers
    days = numbers.min() > 32_874 and numbers.max() < 55_000  # 1990 to 2050
    if days and not given:
        raise InputError(
            f"{name}: times such as {quoted(contents.cells[0])} could be a spreadsheet's days or "
            "seconds; say which with --time-unit excel or --time-unit s"
        )
    # A count of seconds may pass through that range, but does not stay in it.
    years = (numbers >= 1900) & (numbers <= 2100) & (numbers % 1 == 0)
    if years.mean() >= 0.9 and not given:
        return "year"
    return given or unit_of(float(np.median(numbers)))


def _date_order(name: str, sample: Contents, everything: Callable[[], Iterable[pa.Array]]) -> str:
    votes = np.array(day_month_votes(sample.cells))
    # One mistyped date must not decide for a whole file.
    if votes[:2].max() < 100:
        votes[:] = 0
        for texts in everything():
            votes += day_month_votes(texts.fill_null(""))
            if votes[:2].max() >= 100:
                break
    day_first, month_first, either = votes.tolist()
    if day_first > 3 * month_first:
        return "dmy"
    if month_first > 3 * day_first:
        return "mdy"
    if not day_first and (not either or sample.mostly(r"^\d\d?\.")):
        return "dmy"  # nobody writes the month first with dots
    example = quoted(sample.cells.filter(matches(sample.cells, _YEAR_LAST))[0])
    problem = (
        "some dates have the day first and others the month"
        if day_first
        else f"day and month cannot be told apart in dates such as {example}"
    )
    raise InputError(f"{name}: {problem}; say which with --date-order dmy or --date-order mdy")

"""Columns of numbers, timestamps or text become event times."""

import re
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stream_app.clock import DAY, NO_TIME, SECOND
from stream_app.reading.arrays import Ints, bytes_of, matches, offsets_of
from stream_app.reading.cells.dates import parse_dates
from stream_app.reading.cells.zones import to_utc

EARLIEST = -2_208_988_800 * SECOND  # 1900: older dates are some system's way to write "unknown"
UNREADABLE = NO_TIME + 1
NUMBER = r"^[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?$"

_FAR = 2**62
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1, "excel": DAY * 1000}
_EXCEL_EPOCH = -25_569 * DAY
_ISO_WITH_ZONE = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[+-]\d\d:?\d\d)"


@dataclass(frozen=True)
class TimeStyle:
    """What a time's own spelling may leave open. With no unit, a number's size decides."""

    unit: str | None = None
    date_order: str | None = None
    zone: str | None = None
    decimal: str | None = None


def latest_time() -> int:
    """One event from the far future would close every window, so none may pass this time."""
    return time.time_ns() // 1000 + DAY


def parse_times(column: pa.Array, style: TimeStyle) -> Ints:
    """An empty cell gives NO_TIME, and one that is no time gives UNREADABLE."""
    if column.null_count:
        times = np.full(len(column), NO_TIME)
        if column.null_count < len(column):
            times[column.is_valid().to_numpy(False)] = parse_times(column.drop_null(), style)
        return times
    if pa.types.is_timestamp(column.type):
        times = _from_numbers(column.cast(pa.int64()).to_numpy(), TimeStyle(column.type.unit))
        return times if column.type.tz else to_utc(times, style.zone)
    if pa.types.is_int64(column.type) or pa.types.is_float64(column.type):
        return _from_numbers(column.to_numpy(), style)
    return _from_text(column, style) if len(column) else np.empty(0, np.int64)


def unit_of(number: float) -> str:
    return ("s", "ms", "us", "ns")[int(_magnitude(np.array([number]))[0])]


def ungrouped(texts: pa.Array, decimal: str) -> pa.Array:
    return pc.replace_substring_regex(texts, r"[\pZ',]" if decimal == "point" else r"[\pZ'.]", "")


def _are_seconds(numbers: Ints | NDArray[np.float64]) -> bool:
    return not _magnitude(np.array([numbers.min(), numbers.max()])).any()


def _magnitude(numbers: Ints | NDArray[np.float64]) -> Ints:
    """0 for seconds up to 3 for nanoseconds: 1e11 is 1973 in one unit and 5138 in the last."""
    size = np.abs(numbers.astype(np.float64))
    return (size >= 1e11).astype(np.int64) + (size >= 1e14) + (size >= 1e17)


def _from_numbers(numbers: Ints | NDArray[np.float64], style: TimeStyle) -> Ints:
    if style.unit == "year":
        valid = (numbers >= 1) & (numbers <= 9999) & (numbers == np.floor(numbers))
        years = (np.where(valid, numbers, 1970).astype(np.int64) - 1970).astype("datetime64[Y]")
        return np.where(valid, years.astype("datetime64[us]").astype(np.int64), UNREADABLE)
    if style.unit is None and numbers.dtype.kind == "i" and len(numbers) and _are_seconds(numbers):
        return numbers.astype(np.int64) * SECOND
    if style.unit:
        nanoseconds = np.full(len(numbers), _NANOSECONDS[style.unit])
    else:
        nanoseconds = np.array([10**9, 10**6, 10**3, 1])[_magnitude(numbers)]
    with np.errstate(all="ignore"):
        sane = np.abs(numbers * (nanoseconds / 1000)) < _FAR / 4
        whole = np.where(sane, numbers, 0).astype(np.int64)
        times: Ints = np.where(nanoseconds == 1, whole // 1000, whole * (nanoseconds // 1000))
        if numbers.dtype.kind == "f":
            sane &= np.abs(numbers) < 2.0**63
            times += np.rint((numbers - whole) * (nanoseconds / 1000)).astype(np.int64)
    if style.unit == "excel":  # a spreadsheet's days are good to a millisecond, and local
        times = to_utc((times + 500) // 1000 * 1000 + _EXCEL_EPOCH, style.zone)
    return np.where(sane, times, UNREADABLE)


def _from_text(texts: pa.Array, style: TimeStyle) -> Ints:
    # Under the order ymd, 20250314 is a date and not a count of seconds.
    counts = style.date_order != "ymd"
    if counts and bytes_of(texts).isdigit():
        with suppress(pa.ArrowInvalid):
            return _from_numbers(texts.cast(pa.int64()).to_numpy(), style)
    if style.decimal:
        texts = ungrouped(texts, style.decimal)
    elif counts and bytes_of(texts).replace(b".", b"").isdigit():
        with suppress(pa.ArrowInvalid):
            numbers = texts.cast(pa.float64()).to_numpy()
            if numbers.max() < 2**53:  # else a whole number may have been rounded
                return _from_numbers(numbers, style)
    if re.fullmatch(_ISO_WITH_ZONE, texts[0].as_py()):
        with suppress(pa.ArrowInvalid):
            return np.asarray(texts.cast(pa.timestamp("us", "UTC")).cast(pa.int64()))
    if ":" in texts[0].as_py():  # most likely all are dates, and none needs trimming
        dates, valid = parse_dates(texts, style.date_order, style.zone)
        if valid.all() and not (counts and pc.any(pc.ascii_is_decimal(texts)).as_py()):
            return dates
    texts = pc.utf8_trim_whitespace(texts)
    times = np.where(np.diff(offsets_of(texts)) == 0, NO_TIME, UNREADABLE)
    numeric = matches(texts, NUMBER) & counts
    if numeric.any():
        whole = matches(texts, r"^-?(\d{1,18}|[1-8]\d{18})$")  # these fit 64 bits exactly
        times[whole] = _from_numbers(texts.filter(whole).cast(pa.int64()).to_numpy(), style)
        fractions = pc.replace_substring(texts.filter(numeric & ~whole), ",", ".")
        times[numeric & ~whole] = _from_numbers(fractions.cast(pa.float64()).to_numpy(), style)
        texts = texts.filter(~numeric)
    if len(texts):
        dates, valid = parse_dates(texts, style.date_order, style.zone)
        times[~numeric] = np.where(valid, dates, times[~numeric])
    return times

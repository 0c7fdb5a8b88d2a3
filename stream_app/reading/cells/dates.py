"""Dates as people and mail software spell them, a column at a time.

With every digit turned to 0, a column has few distinct shapes, such as `00.00.0000 00:00`. Each
shape is matched once, which tells where its fields lie, and NumPy reads the digits from there.
"""

import re
import unicodedata
from functools import cache, lru_cache

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream_app.clock import DAY, SECOND
from stream_app.reading.arrays import Ints, Mask, bytes_of, offsets_of, strings_of
from stream_app.reading.cells.zones import ZONE_HOURS, to_utc

_WEEKDAY = r"(?:[^\W\d]{2,12}\.?,?\s+)?"
_NAME = r"(?P<name>[^\W\d]{3,12})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>0000|00)"
_CLOCK = (
    r"(?P<hour>00?)[:.h](?P<minute>00)(?:[:.](?P<second>00)(?:[.,](?P<fraction>0{1,6})0*)?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?|uhr)?"
)
_ZONE = (
    r"\s*(?:(?:utc|gmt)?(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?(?:\s[a-z]{3,5})?"
    r"|(?P<zone>[a-z]{1,5}))?(?:\s*[(\[][^()\[\]]*[)\]])?"
)
_TIME = rf"(?:(?:[t_:]|,?\s+(?:at\s|-\s)?){_CLOCK}{_ZONE})?"
_SPELLINGS = (
    rf"(?P<year>0000)[-/.年]\s?(?P<month>00?)[-/.月]\s?(?P<day>00?)[.日]?{_TIME}",
    rf"{_WEEKDAY}(?P<first>00?)[-/.]\s?(?P<middle>00?)[-/.]\s?{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_DAY}[-/\s]*(?:de\s)?{_NAME}[-/,\s]*(?:de\s)?{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_NAME}[-/\s]+{_DAY}[-/,\s]+{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_NAME}\s+{_DAY}\s+{_CLOCK}{_ZONE}\s+(?P<year>0000)",
    rf"(?P<year>0000)[-/\s]{_NAME}[-/\s]{_DAY}{_TIME}",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?:[t_\s-]?(?P<hour>00):?(?P<minute>00)"
    rf":?(?P<second>00)?(?:[.,](?P<fraction>0{{1,6}})0*)?{_ZONE})?",
)
# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_NUMBERS = (
    *("year", "month", "day", "first", "middle"),
    *("hour", "minute", "second", "fraction", "zone_hour", "zone_minute"),
)
# What a shape says by itself. `half` is 1 for AM and 2 for PM; `sign` is 0 with no offset.
_FACTS = ("known", "named_month", "half", "sign", "zoned", "named_hours")
_NO_DATE = (0,) * (len(_FACTS) + 2 * len(_NUMBERS))
_ZEROED = bytes.maketrans(b"123456789", b"0" * 9)


class _Fields:
    """The fields of each cell. One that a cell lacks is 0."""

    def __init__(self, texts: pa.Array) -> None:
        data, offsets = bytes_of(texts), offsets_of(texts)
        offsets = offsets - offsets[0]
        buffers = pa.py_buffer(offsets), pa.py_buffer(data.translate(_ZEROED))
        shapes = pa.StringArray.from_buffers(len(texts), *buffers).dictionary_encode()
        plans = [_plan(shape[:100]) for shape in strings_of(shapes.dictionary)]
        self._plans = np.array(plans, np.int64).reshape(-1, len(_NO_DATE)).T
        self._shape: NDArray[np.intp] = shapes.indices.to_numpy().astype(np.intp)
        self._starts = offsets[:-1].astype(np.intp)
        self._digits = np.frombuffer(data + bytes(8), np.uint8) - np.uint8(ord("0"))

    def fact(self, name: str) -> Ints:
        return self._each(_FACTS.index(name))

    def length(self, name: str) -> Ints:
        return self._each(len(_FACTS) + 2 * _NUMBERS.index(name) + 1)

    def number(self, name: str) -> Ints:
        place = len(_FACTS) + 2 * _NUMBERS.index(name)
        lengths = self._plans[place + 1]
        if not lengths.any():
            return np.zeros(len(self._starts), np.int64)
        starts, number = self._starts + self._each(place), np.zeros(len(self._starts), np.int64)
        for digit in range(lengths.max()):
            longer = number * 10 + self._digits[digit:].take(starts)
            everywhere = digit < lengths.min()
            number = longer if everywhere else np.where(digit < self.length(name), longer, number)
        return number

    def _each(self, place: int) -> Ints:
        values: Ints = self._plans[place]
        if len(values) and (values == values[0]).all():
            return np.broadcast_to(values[0], self._shape.shape)
        return values.take(self._shape)


def parse_dates(texts: pa.Array, order: str | None, zone: str | None) -> tuple[Ints, Mask]:
    """The times, and which of them are valid. `order` settles dates such as 03/04/25."""
    fields = _Fields(texts)
    days, valid = _days(fields, order)
    hour, minute, second = map(fields.number, ("hour", "minute", "second"))
    half = fields.fact("half")
    if half.any():
        valid &= (hour <= 12) | (half == 0)
        hour = np.where(half, hour % 12 + 12 * (half - 1), hour)
    zone_hour, zone_minute = fields.number("zone_hour"), fields.number("zone_minute")
    valid &= (hour < 24) & (minute < 60) & (second <= 60) & (zone_hour < 24) & (zone_minute < 60)
    offset = fields.fact("sign") * (zone_hour * 60 + zone_minute) + fields.fact("named_hours") * 60
    times = days * DAY + ((hour * 60 + minute - offset) * 60 + second) * SECOND
    if (digits := fields.length("fraction")).any():
        times += fields.number("fraction") * 10 ** (6 - digits)
    if zone:
        times = np.where(fields.fact("zoned"), times, to_utc(times, zone))
    return times, valid & (fields.fact("known") > 0)


def day_month_votes(texts: pa.Array) -> tuple[int, int, int]:
    """Of dates like 03/04/2025: how many need the day first, need the month first, fit both."""
    fields = _Fields(texts)
    first, middle = fields.number("first"), fields.number("middle")
    return (
        int(np.sum((first > 12) & (middle <= 12))),
        int(np.sum((first <= 12) & (middle > 12))),
        int(np.sum((first <= 12) & (middle <= 12) & (first != middle))),
    )


@lru_cache(maxsize=256)
def month_number(text: str) -> int:
    """From a number, a name or the start of one; 0 if it is none."""
    if text.isascii() and text.isdigit():
        return int(text)
    start = unicodedata.normalize("NFD", text.lower()).encode("ascii", "ignore").decode()
    found = [number for number, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    return found[0] if len(found) == 1 and len(start) >= 3 else 0


def _days(fields: _Fields, order: str | None) -> tuple[Ints, Mask]:
    """Days since 1970, and which dates exist."""
    year, month, day, first, middle = map(fields.number, _NUMBERS[:5])
    if order == "ymd":
        late = fields.length("first") > 0
        year, month, day = np.where(late, first, year), month + middle, np.where(late, year, day)
    elif order == "mdy":
        month, day = month + first, day + middle
    else:  # with no order given, only a date such as 05/05 is safe
        month, day = month + middle * ((first == middle) | (order == "dmy")), day + first
    if (short := fields.length("year") == 2).any():
        year = year + short * np.where(year < 69, 2000, 1900)
    month = month + fields.fact("named_month")
    months = year * 12 + np.clip(month, 1, 12) - 1
    start, end = _month_starts()[months], _month_starts()[months + 1]
    return start + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)


@cache
def _month_starts() -> Ints:
    months = np.arange(10_000 * 12 + 1) - 1970 * 12
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


@lru_cache(maxsize=4096)
def _plan(shape: str) -> tuple[int, ...]:
    """The facts of a shape, then the offset in bytes and the length of each number in it."""
    if len(shape) == 100 or shape.count("0") < 3:
        return _NO_DATE
    found = (re.fullmatch(rf"\s*{spelling}\s*", shape, re.IGNORECASE) for spelling in _SPELLINGS)
    match = next(filter(None, found), None)
    if match is None:
        return _NO_DATE
    parts = {name: text.lower() for name, text in match.groupdict().items() if text}
    zone = parts.get("zone", "utc")
    plan = [
        zone in ZONE_HOURS,
        month_number(parts.get("name", "")),
        " ap".find(parts.get("half", " ")),
        int(parts["sign"] + "1") if "sign" in parts else 0,
        "sign" in parts or "zone" in parts,
        ZONE_HOURS.get(zone, 0),
    ]
    for name in _NUMBERS:
        start, end = match.span(name) if name in parts else (0, 0)
        plan += [len(shape[:start].encode()), end - start]
    return tuple(plan)

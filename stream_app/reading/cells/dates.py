"""Dates as people and mail software spell them, a column at a time."""

import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.clock import SECOND
from stream_app.reading.arrays import Ints, Mask, bytes_of, map_distinct, mask_of

DAY = 86_400 * SECOND

_WEEKDAY = r"(?:\pL{2,12}\.?,?\s+)?"
_NAME = r"(?P<month>\pL{3,12})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?P<hour>\d\d?)[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d{1,12}))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?|uhr)?"
)
_ZONE = r"\s*(?P<zone>(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?|[a-z]{1,5})?(?:\s+[a-z]{3,5}|\s*[(\[].*)?"
_TIME = rf"(?:(?:[t_:]|,?\s+(?:at\s|-\s)?){_CLOCK}{_ZONE})?"
_SPELLINGS = [
    rf"(?i)^{spelling}$"
    for spelling in (
        rf"(?P<year>\d{{4}})[-/.年]\s?(?P<month>\d\d?)[-/.月]\s?(?P<day>\d\d?)[.日]?{_TIME}",
        rf"{_WEEKDAY}(?P<first>\d\d?)[-/.]\s?(?P<middle>\d\d?)[-/.]\s?{_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_DAY}[-/\s]*(?:de\s)?{_NAME}[-/,\s]*(?:de\s)?{_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_NAME}[-/\s]+{_DAY}[-/,\s]+{_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_NAME}\s+{_DAY}\s+{_CLOCK}{_ZONE}\s+(?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})[-/\s]{_NAME}[-/\s]{_DAY}{_TIME}",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?:[t_\s-]?(?P<hour>\d\d):?(?P<minute>\d\d)"
        rf":?(?P<second>\d\d)?(?:[.,](?P<fraction>\d{{1,12}}))?{_ZONE})?",
    )
]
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
# The names of RFC 2822, and others that mean one offset only.
_ZONE_HOURS = {
    **{"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_LOCAL, _UNKNOWN = 10**6, 10**6 + 1


def find_zone(name: str) -> tzinfo:
    """A zone from its IANA name or its offset. Raises ValueError."""
    try:
        if not re.match(r"(?i)(utc|gmt)?[+-]", name):
            return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    minutes = _zone_minutes(name)
    if minutes >= _LOCAL:
        raise ValueError("must be a zone such as Europe/Berlin, UTC or +02:00")
    return timezone(timedelta(minutes=minutes))


def to_utc(local: Ints, zone: str | None) -> Ints:
    """Times on the zone's wall clock, in UTC. An hour that occurs twice is taken as the first."""
    if zone is None:
        return local
    rules, quarter = find_zone(zone), 900 * SECOND
    dated = np.abs(local) < 100_000 * DAY
    quarters, places = np.unique(np.where(dated, local, 0) // quarter, return_inverse=True)
    start = datetime.fromtimestamp(0, UTC).replace(tzinfo=rules)
    offsets = [(start + timedelta(minutes=15 * n)).utcoffset() for n in quarters.tolist()]
    return local - np.array(offsets, "timedelta64[us]").astype(np.int64)[places] * dated


def day_month_votes(texts: pa.Array) -> tuple[int, int, int]:
    """Of dates like 03/04/2025: how many need the day first, need the month first, fit both."""
    start = rf"^\s*{_WEEKDAY}(?P<first>\d\d?)[-/.]\s?(?P<middle>\d\d?)[-/.]\s?\d\d"
    parts = pc.extract_regex(texts, start).drop_null()
    first, middle = _number(parts, "first"), _number(parts, "middle")
    return (
        int(np.sum((first > 12) & (middle <= 12))),
        int(np.sum((first <= 12) & (middle > 12))),
        int(np.sum((first <= 12) & (middle <= 12) & (first != middle))),
    )


def parse_dates(texts: pa.Array, order: str | None, zone: str | None) -> tuple[Ints, Mask]:
    """The times, and which of them are valid."""
    times, valid = np.zeros(len(texts), np.int64), np.zeros(len(texts), np.bool_)
    if not bytes_of(texts).isascii():
        texts = pc.replace_substring_regex(texts, r"\pZ", " ")
    rows = np.flatnonzero(pc.binary_length(texts).to_numpy() < 100)
    for spelling in _SPELLINGS:
        if not len(rows):
            break
        parts = pc.extract_regex(texts.take(rows), spelling)
        found = mask_of(parts.is_valid())
        if found.any():
            times[rows[found]], valid[rows[found]] = _compose(parts.drop_null(), order, zone)
            rows = rows[~found]
    return times, valid


def month_number(text: str) -> int:
    """From a number, a name or the start of one; 0 if it is none."""
    if text.isascii() and text.isdigit():
        return int(text)
    start = unicodedata.normalize("NFD", text.lower()).encode("ascii", "ignore").decode()
    found = [number for number, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    return found[0] if len(found) == 1 and len(start) >= 3 else 0


def _compose(parts: pa.Array, order: str | None, zone: str | None) -> tuple[Ints, Mask]:
    year, month, day = _calendar(parts, order)
    hour, minute, second = (_number(parts, name) for name in ("hour", "minute", "second"))
    half = map_distinct(
        _text(parts, "half"), lambda t: " ap".find(t.lower()), pa.int64()
    ).to_numpy()
    offset = map_distinct(_text(parts, "zone"), _zone_minutes, pa.int64()).to_numpy()
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    start, end = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start) & (offset != _UNKNOWN)
    valid &= (hour <= np.where(half, 12, 23)) & (minute < 60) & (second <= 60)
    hour = np.where(half, hour % 12 + 12 * (half - 1), hour)
    digits = pc.utf8_slice_codeunits(pc.utf8_rpad(_text(parts, "fraction"), 6, "0"), 0, 6)
    local = (start + day - 1) * DAY + ((hour * 60 + minute) * 60 + second) * SECOND
    local += digits.cast(pa.int64()).to_numpy()
    return np.where(offset == _LOCAL, to_utc(local, zone), local - offset * 60 * SECOND), valid


def _calendar(parts: pa.Array, order: str | None) -> tuple[Ints, Ints, Ints]:
    year = _number(parts, "year")
    short = pc.binary_length(parts.field("year")).to_numpy() == 2
    if parts.type.get_field_index("first") < 0:
        month = map_distinct(parts.field("month"), month_number, pa.int64()).to_numpy()
        day = _number(parts, "day")
    else:
        day, month = _number(parts, "first"), _number(parts, "middle")
        if order == "mdy":
            day, month = month, day
        elif order == "ymd":
            day, year = year, day
        elif order is None:
            month = np.where(day == month, month, 0)
    return year + short * np.where(year < 69, 2000, 1900), month, day


def _text(parts: pa.Array, name: str) -> pa.Array:
    present = parts.type.get_field_index(name) >= 0
    return parts.field(name) if present else pa.repeat("", len(parts))


def _number(parts: pa.Array, name: str) -> Ints:
    numbers: Ints = pc.ascii_lpad(_text(parts, name), 1, "0").cast(pa.int64()).to_numpy()
    return numbers


def _zone_minutes(text: str) -> int:
    text = text.lower()
    if offset := re.fullmatch(r"(?:utc|gmt)?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", text):
        return int(offset[1] + "1") * (int(offset[2]) * 60 + int(offset[3] or 0))
    if text in _ZONE_HOURS:
        return _ZONE_HOURS[text] * 60
    return _UNKNOWN if text else _LOCAL

"""The time stamps of logs. Classic ones, such as `Jan 31 09:50:02`, name no year."""

import re
from datetime import UTC, date, datetime, timedelta

from stream_app.reading.cells.dates import month_number
from stream_app.reading.mail.patterns import pattern

_CLOCK = r"\d\d:\d\d:\d\d(?:[.,]\d{1,9})?"
ISO = rf"\d{{4}}-\d\d-\d\dT{_CLOCK}(?:Z|[+-]\d\d:?\d\d)?"
CLASSIC = rf"[A-Za-z]{{3}} {{1,2}}\d\d? {_CLOCK}"
STAMP = (
    rf"(?:{ISO}|{CLASSIC}|[A-Za-z]{{3}} {{1,2}}\d\d? \d{{4}} {_CLOCK}|1\d{{9}}\.\d{{6}}"
    rf"|\d{{4}}-\d\d-\d\d {_CLOCK}(?:Z| ?[+-]\d\d:?\d\d)?"
    rf"|[A-Z][a-z]{{2}} \d{{4}}-\d\d-\d\d {_CLOCK} [A-Z]{{3,4}})"
)
_CLASSIC = pattern(rf"([A-Za-z]{{3}}) {{1,2}}(\d\d?) ({_CLOCK})", re.ASCII)
_ZONE = pattern(r"(?:Z|[+-]\d\d:?\d\d)$")
_DISORDER = timedelta(days=30)


def has_zone(stamp: str) -> bool:
    return _ZONE.search(stamp) is not None


def is_classic(stamp: str) -> bool:
    return _CLASSIC.fullmatch(stamp) is not None


def spelt_for_parsing(stamp: str) -> str:
    """Without the day of the week that journalctl may put first."""
    return stamp[4:] if stamp[8:9] == "-" else stamp


def journal_end(head: bytes) -> float | None:
    """When the journal ends, if journalctl's first line says so."""
    found = re.match(rb"-- [\w :+-]+, ends? at \w+ (\d{4}-\d\d-\d\d)", head)
    try:
        return datetime.fromisoformat(f"{found[1].decode()}T23:59Z").timestamp() if found else None
    except ValueError:
        return None


class Calendar:
    """Dates a log's stamps in turn. When the months wrap round, the year goes up."""

    def __init__(self, start: date) -> None:
        self.start = self._latest = start
        self._day, self._spelled = ("", ""), ""

    @classmethod
    def ending_by(cls, first: str, last: str, modified: float) -> "Calendar":
        """Place a log as late as possible, given that it was not written after `modified`."""
        limit = min(datetime.fromtimestamp(max(modified, 0), UTC), datetime.now(UTC)).date()
        if limit.year < 1990:  # archives and images reset the time of their files
            limit = datetime.now(UTC).date()
        end = _latest_before(last, limit + timedelta(days=1))
        return cls(_latest_before(first, end + timedelta(days=1)))

    @classmethod
    def starting_in(cls, first: str, year: int) -> "Calendar":
        return cls(_on(first, year) or date(year, 1, 1))

    def dated(self, stamp: str) -> str:
        """ISO 8601 for a classic stamp. Any other stamp, or an impossible one, is left alone."""
        parts = _CLASSIC.fullmatch(stamp)
        if not parts:
            return stamp
        if parts.group(1, 2) != self._day:
            days = (_on(stamp, self._latest.year + step) for step in (-1, 0, 1))
            day = next((day for day in days if day and self._latest - day <= _DISORDER), None)
            if day is None:
                return stamp
            self._day, self._spelled, self._latest = (parts[1], parts[2]), day.isoformat(), day
        return f"{self._spelled}T{parts[3]}"


def _latest_before(stamp: str, limit: date) -> date:
    days = (_on(stamp, limit.year - back) for back in range(9))  # February 29 may be years back
    return next((day for day in days if day and day <= limit), limit)


def _on(stamp: str, year: int) -> date | None:
    month, day = stamp.split()[:2]
    try:
        return date(year, month_number(month), int(day))
    except ValueError:
        return None

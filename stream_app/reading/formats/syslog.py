"""Classic syslog stamps, such as `Jan 31 09:50:02`, which name no year."""

import re
from datetime import UTC, date, datetime, timedelta

from stream_app.reading.cells.dates import month_number

CLASSIC = r"([A-Za-z]{3}) {1,2}(\d\d?) (\d\d:\d\d:\d\d(?:\.\d{1,9})?)"
_CLASSIC = re.compile(CLASSIC, re.ASCII)
_DISORDER = timedelta(days=30)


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

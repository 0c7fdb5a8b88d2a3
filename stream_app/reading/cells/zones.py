"""Time zones: those that a date names, and the one that the user gives for the rest."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from stream_app.clock import DAY, SECOND
from stream_app.reading.arrays import Ints

# The names of RFC 2822, and others that mean one offset only.
ZONE_HOURS = {
    **{"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}


def find_zone(name: str) -> tzinfo:
    """A zone from its IANA name, its offset or its abbreviation. Raises ValueError."""
    if offset := re.fullmatch(r"(?ai)(?:utc|gmt)?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        if name.lower() not in ZONE_HOURS:
            raise ValueError("must be a zone such as Europe/Berlin, UTC or +02:00") from None
    return timezone(timedelta(hours=ZONE_HOURS[name.lower()]))


def to_utc(local: Ints, zone: str | None) -> Ints:
    """Times on the zone's wall clock, in UTC. An hour that occurs twice is taken as the first."""
    if zone is None:
        return local
    dated = np.abs(local) < 100_000 * DAY
    quarters, places = np.unique(np.where(dated, local, 0) // (900 * SECOND), return_inverse=True)
    start = datetime.fromtimestamp(0, UTC).replace(tzinfo=find_zone(zone))
    offsets = [(start + timedelta(minutes=15 * n)).utcoffset() for n in quarters.tolist()]
    return local - np.array(offsets, "timedelta64[us]").astype(np.int64)[places] * dated

"""Event time: whole microseconds since 1970 in UTC."""

from datetime import UTC, datetime, timedelta
from time import time_ns

SECOND = 1_000_000
DAY = 86_400 * SECOND
NO_TIME = -(2**63)
"""The time of an edge that is known to exist, but not since when. It joins no window."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def now() -> int:
    return time_ns() * SECOND // 10**9


def rfc3339(time: int) -> str:
    """Spell an event time, as in 2025-03-14T09:00:00Z."""
    return (_EPOCH + timedelta(microseconds=time)).isoformat().replace("+00:00", "Z")

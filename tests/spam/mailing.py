"""Mail of a site, as rows of (sender, recipient, seconds after START, what the log adds)."""

from itertools import count

from rig.streams import START, replayed
from stream_app.clock import SECOND
from stream_app.events import Direction, Events, Mail
from stream_app.settings import Settings

HOUR, DAY, WEEK = 3600, 86_400, 7 * 86_400
EVE, NEWS = "eve@example.org", "news@example.org"
_FRESH = count()


def site(**chosen):
    return Settings(**{"local_domain": ("example.org",), "warm_up": 0, "partitions": 1} | chosen)


def fresh(number, domain="far.example"):
    """Addresses that no other call has given."""
    return [f"x{next(_FRESH)}@{domain}" for _ in range(number)]


def sent(sender, recipients, time, pause=1, **facts):
    return [(sender, one, time + i * pause, Mail(**facts)) for i, one in enumerate(recipients)]


def received(recipient, senders, time):
    return [(one, recipient, time, Mail(direction=Direction.IN)) for one in senders]


def at(seconds):
    return START + round(seconds * SECOND)


def events_of(rows):
    rows = sorted(rows, key=lambda row: row[2])
    mail = [row[3] for row in rows]
    return Events.of([(a, b, at(time)) for a, b, time, _ in rows], mail * any(map(any, mail)))


def summary_of(rows, **chosen):
    return replayed(site(**chosen), events_of(rows)).summary()


def brief(alerts):
    return [(alert["level"], alert["kind"], alert["recipients"]) for alert in alerts]


def verdicts(rows, **chosen):
    return brief(summary_of(rows, **chosen)["alerts"])


BLAST = [("warn", "burst", 11), ("block", "strangers", 51)]
DRIP = [("warn", "strangers", 26), ("block", "strangers", 51)]

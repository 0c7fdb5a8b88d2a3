"""What the parsers of all servers' lines share."""

import re
from abc import ABC, abstractmethod

from stream_app.reading.mail.patterns import pattern
from stream_app.reading.mail.sessions import Sessions
from stream_app.reading.mail.tracing import Tracer

QUOTED = r'"(?:[^"\\]|\\.)*+"'
ADDRESS = rf'(?:[^">]++|{QUOTED})*+'
"""What stands between < and >. In quotes it may hold anything, so it is never searched."""
CLIENT = r"[\w.:%]+"
MAILBOXES = pattern(
    r"(?i)dovecot|cyrus|procmail|maildrop|dbmail|zarafa|kopano|plesk|lda\b|local|virtual"
    r"|mail_?(?:dir|box|spool)|address_(?:file|pipe|directory)|lmtp|mailman|sympa|mlmmj"
)
FILTERS = pattern(r"(?i)amavis|spam|scan|clam|filter|disclaim")
"""Those two tell a transport by the name that its postmaster or its manual gave it."""
QUEUED_AS = r"(?:queued as |OK id=|forwarded as )(?P<id>[\w-]{5,32})"
_QUEUED_AS = pattern(QUEUED_AS, re.ASCII)


class UnreadableError(Exception):
    """A line tells of a message, but not as it should."""


class Parser(ABC):
    """A line's kind is told only by how it starts, where no outsider's text can stand."""

    name: str

    def __init__(self, tracer: Tracer) -> None:
        self._tracer, self._sessions = tracer, Sessions(tracer)

    @abstractmethod
    def read(self, time: int, host: str, program: str, pid: str, text: str) -> None: ...


def queued_as(reply: str) -> str:
    """The id in the next server's reply."""
    found = _QUEUED_AS.search(reply) if " as " in reply or " id=" in reply else None
    return found[1] if found else ""

"""The lines of Exim's main log, with the fields that cPanel and other panels switch on."""

import re

from stream_app.events import Outcome
from stream_app.reading.mail.memory import Attempt, Delivery, Place, make_room
from stream_app.reading.mail.naming import client_origin, uid_origin
from stream_app.reading.mail.parser import (
    ADDRESS,
    CLIENT,
    FILTERS,
    MAILBOXES,
    QUOTED,
    Parser,
    UnreadableError,
    queued_as,
)
from stream_app.reading.mail.patterns import pattern
from stream_app.reading.mail.stamps import STAMP
from stream_app.reading.mail.tracing import ORPHANS, Tracer

ID = r"\w{6}-\w{6}(?:\w{5})?-\w\w(?:\w\w)?"
_ENTRY = pattern(rf"({ID}) (<=|[=-]>|\*\*|==|Completed) ?(.*)")
_PIECE = pattern(r"\[(\d{1,3})[/\\](\d{1,3})\] ")
_PIECE_BYTES = 870
"""For syslog, a longer line is cut up. No piece may be read alone: its quotes are unmatched."""
_OWN_STAMP = pattern(rf"(?:{STAMP} )?(?:\[\d+\] )?")
_WORD = rf'(?:[^ "\\]++|{QUOTED})++'
# A HELO may hold anything, even a whole false line. So the client is the last one after which
# the line reads to its end; one inside a quoted subject or address leaves a quote unmatched.
_HOST = rf"H=(?:[^ (\[]+ )?(?:\(.*\) )?\[(?P<client>{CLIENT})\](?::\d+)?"
_FIELDS = rf"(?: [A-Z][\w*.-]*+(?:=(?:{_WORD})?)?)"
_ARRIVAL = pattern(
    rf"(?P<sender>{_WORD})(?: R=(?P<bounced>{ID}))?(?: {_HOST})?(?! H=)"
    rf"(?P<fields>{_FIELDS}++)(?:(?: id\*?=(?P<header>{_WORD}))|{_FIELDS})*+"
    rf"(?: from <{ADDRESS}>)?(?: for(?P<recipients>(?: (?!\[){_WORD})*+))? *$"
)
_FIELD = pattern(rf" (\w+)=({_WORD})")
_DELIVERY = pattern(
    rf"(?P<address>[|/>].*?(?= [(<]| [A-Z]=)|{_WORD})(?: \(.*?\)(?= <| [A-Z]=|:|$))?"
    rf"(?: <(?P<named>{ADDRESS})>)?(?P<fields>(?: [A-Z]+=(?:<{ADDRESS}>|[^ \"]++))*+)"
    rf"(?: \[(?P<relay>{CLIENT})\])?(?P<rest>.*)"
)
_QUOTED_RECIPIENT = pattern(rf".* <({QUOTED}@[\w.-]+)>(?: [A-Z]=|:|$)")
_REFUSAL = pattern(
    rf"{_HOST}{_FIELDS}*? F=<(?P<sender>{ADDRESS})>(?P<fields>{_FIELDS}*) (?:temporarily )?"
    rf"rejected RCPT <?(?P<to>(?<=<){ADDRESS}|[^ :]++)>?(?P<reason>(?::.*)?)$"
)
_UNKNOWN = pattern(r"(?i)unrouteable|unknown|no such|not exist|not found|\b5\.1\.\d")


class Exim(Parser):
    name = "an Exim log"

    def __init__(self, tracer: Tracer) -> None:
        super().__init__(tracer)
        self._pieces: dict[str, list[str]] = {}

    def read(self, time: int, host: str, program: str, pid: str, text: str) -> None:
        if piece := _PIECE.match(text):
            text = self._joined(f"{host} {pid}", int(piece[1]), int(piece[2]), text[piece.end() :])
        found = _ENTRY.match(text)
        if not found:
            if text.startswith("H=") and " rejected RCPT " in text:
                self._refusal(time, f"{host} {pid}", text)
        elif found[2] == "<=":
            self._arrival(time, host, found[1], found[3])
        elif found[2] != "Completed":
            self._delivery(time, host, *found.groups())
        elif message := self._tracer.find(host, found[1]):
            self._tracer.remove(message, time)

    def _joined(self, process: str, number: int, count: int, text: str) -> str:
        """Empty until the last piece."""
        pieces = self._pieces.pop(process, [])
        pieces = [text] if number == 1 else [*pieces, text]
        if len(pieces) != number:
            raise UnreadableError("an earlier piece of this line is missing")
        if number < count:
            pieces[-1] += " " * (len(text.encode()) < _PIECE_BYTES)  # it was trimmed
            self._pieces[process] = pieces
            make_room(self._pieces, 100)
            return ""
        return _OWN_STAMP.sub("", "".join(pieces), count=1)

    def _arrival(self, time: int, host: str, id: str, text: str) -> None:
        found = _ARRIVAL.match(text)
        if not found:
            raise UnreadableError("<= is not followed by a sender and its fields")
        fields = _fields(found["fields"])
        origin = client_origin(found["client"] or "")
        if not origin and "U" in fields and not found["bounced"]:
            origin = uid_origin(fields["U"])
        message = self._tracer.arrive(host, id, time, _login(fields), origin)
        message.sender = "" if found["sender"] == "<>" else found["sender"]
        message.header_id = (found["header"] or "")[:300]
        # Those of a doubtful message wait for its deliveries, since they may be another's.
        if found["recipients"] and not message.doubtful:
            for recipient in dict.fromkeys(re.findall(_WORD, found["recipients"])):
                attempt = self._tracer.attempt(message, recipient)
                self._tracer.owe(message, recipient.lower(), attempt, time)
            message.copy = True  # deliveries may spell a recipient in another way
            message.untold = len(message.owed or ())

    def _delivery(self, time: int, host: str, id: str, flag: str, text: str) -> None:
        message, found = self._tracer.find(host, id), _DELIVERY.match(text)
        if not found:
            raise UnreadableError(f"{flag} is not followed by an address")
        if message is None or message.sender is None:
            self._tracer.missed[ORPHANS] += 1
            return
        address = found["address"].removesuffix(":").lower()
        delivery = Delivery(address, (found["named"] or address).lower())
        transport = _fields(found["fields"]).get("T", "")
        if ' <"' in text and (quoted := _QUOTED_RECIPIENT.match(text)):
            # The line starts with that address out of its quotes, which can pose as any field.
            delivery = Delivery(quoted[1].lower(), quoted[1].lower())
        elif flag.endswith(">"):
            delivery.relay = client_origin(found["relay"] or "")
            delivery.queued_as = queued_as(found["rest"])
            delivery.place = _place(transport, delivery)
            if "@" not in address or address.startswith(("|", "/", ">")):
                delivery.address = delivery.named
        elif flag == "**" and _UNKNOWN.search(found["rest"]):
            delivery.outcome = Outcome.BOUNCED
        self._tracer.deliver(message, delivery, time)

    def _refusal(self, time: int, process: str, text: str) -> None:
        found = _REFUSAL.match(text)
        # With no quotes to go by, a line that can be read in two ways is believed in neither.
        if found and text.count(" F=<") == 1 and ") [" not in text[found.end("client") :]:
            login, origin = _login(_fields(found["fields"])), client_origin(found["client"])
            attempt = Attempt(time, "", login, origin, found["sender"], found["to"])
            self._sessions.refuse(process, attempt, found["reason"])
            self._sessions.end(process)


def _fields(text: str) -> dict[str, str]:
    return dict(reversed(_FIELD.findall(text)))


def _login(fields: dict[str, str]) -> str:
    """A= gives the authenticator, the login, and perhaps a sender of the client's choosing."""
    return [*fields.get("A", "").split(":"), ""][1]


def _place(transport: str, delivery: Delivery) -> int:
    if FILTERS.search(transport) and not delivery.relay:
        return Place.FILTER
    if MAILBOXES.search(transport) and "smtp" not in transport:
        return Place.MAILBOX
    return Place.AWAY if delivery.relay else Place.UNKNOWN

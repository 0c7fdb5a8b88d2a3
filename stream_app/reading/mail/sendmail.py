"""The lines of Sendmail, both its daemon and the program that submits local mail to it."""

import re

from stream_app.events import Outcome
from stream_app.reading.mail.memory import Delivery, Message, Place, Session
from stream_app.reading.mail.naming import client_origin, uid_origin
from stream_app.reading.mail.parser import (
    ADDRESS,
    CLIENT,
    MAILBOXES,
    QUOTED,
    Parser,
    UnreadableError,
    queued_as,
)
from stream_app.reading.mail.patterns import pattern
from stream_app.reading.mail.tracing import ORPHANS, SLOWEST

_SPELT = rf'<{ADDRESS}>|(?:[^",<]++|{QUOTED}|<{ADDRESS}>)++'
_AUTH = pattern(rf"AUTH=server, relay=[^,]*\[({CLIENT})\][^,]*, authid=([^,]*), mech=")
_FROM = pattern(rf"from=({_SPELT}|), size=\d+, class=-?\d+, (?:pri=\d+, )?nrcpts=(\d{{1,9}})")
# The client comes last, after the Message-ID that its sender wrote.
_RELAY = pattern(rf", relay=(?:[^,]*\[({CLIENT})\](?: \(may be forged\))?|([\w.-]+)@localhost)$")
_HEADER_ID = pattern(r", msgid=<?([^>, ]{1,300})")
_TO = pattern(
    rf"to=(?P<to>(?:{_SPELT})(?:,(?! )(?:{_SPELT}))*+)(?:,? \[more\])?"
    rf"(?:, ctladdr=(?:{_SPELT}))?"
    r"(?P<fields>(?:, (?!stat=)\w+=[^,]*+)*+), stat=(?P<status>.*)"
)
_REFUSAL = pattern(
    rf"ruleset=check_rcpt, arg1=({_SPELT}), .*?reject=|Milter: to=({_SPELT}), reject="
    rf"|(<{ADDRESS}>)\.\.\. User unknown"
)
_COPY = pattern(r"(\w+): (?:DSN|return to sender|sender notify|postmaster notify|clone):")
_ACCEPTED = pattern(r"Sent \((\w+) Message accepted for delivery\)")


class Sendmail(Parser):
    name = "a Sendmail log"

    def read(self, time: int, host: str, program: str, pid: str, text: str) -> None:
        id, _, rest = text.partition(": ")
        if found := _AUTH.match(text):
            session = Session(client_origin(found[1]), found[2], heard=time)
            self._sessions.begin(f"{host} {pid}", session)
        elif not id.isalnum():
            return
        elif rest.startswith("from="):
            self._sender(time, host, f"{host} {pid}", id, rest)
        elif rest.startswith("to="):
            self._delivery(time, self._tracer.find(host, id), rest)
        elif found := _REFUSAL.match(rest):
            # It is logged before the sender, so it waits for that line.
            message = self._tracer.find(host, id) or self._tracer.arrive(host, id, time)
            address = _address(found[1] or found[2] or found[3])
            if address and message.sender is None:
                refusal = Delivery(address, address, outcome=Outcome.REFUSED)
                message.parked = message.parked or []
                message.parked.append(refusal)
        elif found := _COPY.match(rest):
            notice = self._tracer.arrive(host, found[1], time)
            notice.sender, notice.copy = "", True
            self._end(notice, time)

    def _sender(self, time: int, host: str, process: str, id: str, text: str) -> None:
        found, relay = _FROM.match(text), _RELAY.search(text)
        if not found:
            raise UnreadableError("from= is not followed by an address, a size and a count")
        client, user = relay.groups("") if relay else ("", "")
        origin = uid_origin(user) if user else client_origin(client)
        refused: list[Delivery] = []
        if (before := self._tracer.find(host, id)) and before.sender is None:
            refused, before.parked = before.parked or [], None
        if session := self._sessions.get(process):
            if time - session.heard > SLOWEST:  # its process id has been used again
                self._sessions.end(process)
            session.heard = time
        login = self._sessions.login_of(process, origin)
        message = self._tracer.arrive(host, id, time, login, origin)
        message.sender, message.untold = _address(found[1]), int(found[2])
        message.header_id = header[1] if (header := _HEADER_ID.search(text, found.end())) else ""
        message.doubtful = message.doubtful and not user
        message.bracketed = bool(client) and found[1].startswith("<")
        for refusal in refused:
            attempt = self._tracer.attempt(message, refusal.address)
            attempt.outcome = Outcome.REFUSED
            self._tracer.emit(attempt)
        if not message.untold:
            self._end(message, time)

    def _delivery(self, time: int, message: Message | None, text: str) -> None:
        found = _TO.match(text)
        if not found:
            raise UnreadableError("to= is not followed by addresses and a status")
        recipients, status = re.findall(_SPELT, found["to"]), found["status"]
        if message is None or message.sender is None:
            self._tracer.missed[ORPHANS] += len(recipients)
            return
        fields = dict(field.split("=", 1) for field in found["fields"].split(", ")[1:])
        for spelt in recipients:
            if not (address := _address(spelt)):
                continue
            delivery = _delivery(address, fields, status)
            # An address without the brackets that its client writes came of an alias. The log
            # does not say of which, so the first member stands for them all.
            if message.bracketed and not spelt.startswith("<"):
                if message.expanded:
                    message.counted.add(address)
                message.expanded = delivery.aliased = True
            self._tracer.deliver(message, delivery, time)
        if message.untold <= 0 and not status.startswith(("Deferred", "queued")):
            self._end(message, time)

    def _end(self, message: Message, time: int) -> None:
        self._tracer.close(message, time)
        self._tracer.retire(message)


def _address(spelt: str) -> str:
    found = re.search(rf"<({ADDRESS})>$", spelt)
    return found[1] if found else spelt.removeprefix("\\")


def _delivery(address: str, fields: dict[str, str], status: str) -> Delivery:
    delivery, sent = Delivery(address, address), status.startswith("Sent")
    if MAILBOXES.search(fields.get("mailer", "")):
        delivery.place = Place.MAILBOX if sent else Place.SITE
    elif sent:
        relay = re.search(rf"\[({CLIENT})\]$", fields.get("relay", ""))
        accepted = _ACCEPTED.match(status)
        delivery.place, delivery.relay = Place.AWAY, client_origin(relay[1]) if relay else ""
        delivery.queued_as = accepted[1] if accepted else queued_as(status)
    if fields.get("dsn", "").startswith("5.1."):
        delivery.outcome = Outcome.BOUNCED
    elif "mailer" not in fields and not sent and not status.startswith("queued"):
        delivery.outcome = Outcome.REFUSED  # by a milter, once it had seen the message
    return delivery

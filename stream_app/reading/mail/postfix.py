"""The lines of Postfix, and of MailScanner, which queues its messages again."""

from functools import lru_cache

from stream_app.clock import SECOND
from stream_app.events import Outcome
from stream_app.reading.mail.memory import Attempt, Delivery, Message, Place, Session
from stream_app.reading.mail.naming import BLOCKED_REPLY, client_origin, uid_origin
from stream_app.reading.mail.parser import (
    ADDRESS,
    CLIENT,
    FILTERS,
    MAILBOXES,
    Parser,
    UnreadableError,
    queued_as,
)
from stream_app.reading.mail.patterns import pattern
from stream_app.reading.mail.tracing import ORPHANS

# A client chooses its sasl_sender, so nothing after that is believed.
_CLIENT = pattern(
    rf"client=[^\[ ]*\[({CLIENT})\](?::\w+)?(?:, sasl_method=[\w-]+)?(?:, sasl_username=([^,]*))?"
    rf"(?:, orig_queue_id=(\w+))?(?:, orig_client=[^\[ ]*\[({CLIENT})\])?"
)
_PICKUP = pattern(rf"uid=(\d+) from=<{ADDRESS}>(?: orig_id=(\w+)$)?|uid=(\d+)")
_FROM = pattern(rf"from=<({ADDRESS})>(?:, size=\d+, nrcpt=(\d{{1,9}}))?")
_TO = pattern(
    rf"to=<({ADDRESS})>(?:, orig_to=<({ADDRESS})>)?"
    rf"(?:, relay=([^\[, ]*+(?:\[([^\]]*+)\])?[^, ]*+)(?:, conn_use=\d+)?"
    r"(?:, delay=(\d{1,8}(?:\.\d+)?))?(?:, delays=[\d./]++)?(?:, tls=[^, ]*+)?"
    r"(?:, dsn=([\d.]++))?, status=(\w+)(.*))?"
)
_REFUSAL = pattern(
    rf"[\w-]+: (?:(?P<stage>[\w-]+) .*?from [^\[ ]*\[(?P<client>{CLIENT})\]|END-OF-MESSAGE:)"
    rf"(?P<reason>.*?); from=<(?P<sender>{ADDRESS})>(?: to=<(?P<to>{ADDRESS})>)?"
    r"(?: proto=\w+ helo=<[^<> ]*>(?: sasl_method=[\w-]+)?"
    r" sasl_username=(?P<login>[^<> ]+)(?: sasl_sender=[^<>]*)?$)?"
)
_PROXIED = pattern(r"proxy-accept: END-OF-MESSAGE: 2[^;]*")
_PROXIED_LOGIN = pattern(r" helo=<[^<> ]*> sasl_username=<([^<> ]+)>$")
_REQUEUE = pattern(r"Requeue: (\w+)(?:\.\w+)? to (\w+)$")
_REFUSALS = ("reject: ", "milter-reject: ", "discard: ", "milter-discard: ")
_NOT_UNKNOWN = ("5.7.", "5.6.", "5.3.", "5.2.2", "5.2.3")
"""Bounces for policy, content or size, which do not say that there is no such recipient."""
_FILTER_PORT = pattern(r":100[2-3]\d$")
_AGENTS = pattern(r"(?i)dovecot|cyrus|maildrop")
"""A transport that is named for one of these delivers, whatever filter it runs first."""
HEADER_LENGTH = 300
_PROXY = " proxy"
ROUNDING = 2 * SECOND
"""How far apart a delay and two time stamps can be when they tell of one moment."""
_LONGEST_LINE = 1_900
"""Postfix cuts a line at about 2,000 bytes, and the end of one so cut is an outsider's text."""


class Postfix(Parser):
    name = "a Postfix log"

    def read(self, time: int, host: str, program: str, pid: str, text: str) -> None:
        id, _, rest = text.partition(": ")
        tracer = self._tracer
        if not id.isalnum() or id == "warning":
            self._outside_the_queue(time, host, f"{host} {pid}", text)
        elif rest.startswith("to="):
            self._delivery(time, tracer.find(host, id), program, rest)
        elif rest.startswith("from="):
            self._sender(time, host, id, rest)
        elif rest == "removed":
            if message := tracer.find(host, id):
                if program.endswith("postsuper"):
                    tracer.abandon(message)
                tracer.remove(message, time)
        elif rest.startswith("client="):
            self._client(time, host, f"{host} {pid}", id, rest)
        elif rest.startswith("message-id="):
            message = tracer.find(host, id)
            if message is None or not message.host:
                message = tracer.arrive(host, id, time)
                message.doubtful = True
            message.header_id = message.header_id or rest[len("message-id=") : HEADER_LENGTH].strip(
                "<>"
            )
        elif rest.startswith("uid="):
            self._pickup(time, host, id, rest)
        elif rest.startswith(_REFUSALS):
            self._refusal(time, f"{host} {pid}", tracer.find(host, id), rest)
        elif (found := _REQUEUE.match(text)) and (message := tracer.find(host, found[1])):
            tracer.rename(message, found[2], time)

    def _outside_the_queue(self, time: int, host: str, process: str, text: str) -> None:
        tracer = self._tracer
        if text.startswith(("connect from ", "disconnect from ")):
            session = self._sessions.end(process)
            message = session and tracer.find(host, session.message)
            # Had the message been handed in whole, its Message-ID would have been logged by now.
            if message and not message.header_id and message.sender is None:
                tracer.close(message, time)
        elif text.startswith(("proxy-accept: ", "proxy-reject: ")):
            session = self._sessions.get(process)
            if found := _PROXIED.match(text):
                self._proxied(tracer.find(host, queued_as(found[0])), session, text)
            else:
                self._refusal(time, process, None, text)
            if session and (proxy := tracer.find(host, session.message)):
                tracer.remove(proxy, time)

    def _proxied(self, message: Message | None, session: Session | None, text: str) -> None:
        """A filter before the queue has handed the client's message in."""
        if message and not message.login:
            named = _PROXIED_LOGIN.search(text) if len(text) < _LONGEST_LINE else None
            message.login = session.login if session else named[1] if named else ""
            message.origin = session.origin if session else message.origin

    def _client(self, time: int, host: str, process: str, id: str, text: str) -> None:
        found = _CLIENT.match(text)
        client, login, parent_id, first_client = found.groups("") if found else ("",) * 4
        origin = client_origin(client)
        if id == "NOQUEUE":  # it goes to a filter before the queue, and has no id yet
            id = process + _PROXY
        message = self._tracer.arrive(host, id, time, login, client_origin(first_client) or origin)
        message.proxy = id.endswith(_PROXY)
        self._sessions.begin(process, Session(origin, login, id))
        if parent_id or first_client:
            message.doubtful = not login
            if parent := self._tracer.find(host, parent_id):
                parent.queued_as = id

    def _pickup(self, time: int, host: str, id: str, text: str) -> None:
        found = _PICKUP.match(text)
        if not found:
            raise UnreadableError("uid= is not followed by a number")
        if not found[2]:
            self._tracer.arrive(host, id, time, origin=uid_origin(found[1] or found[3]))
        elif requeued := self._tracer.find(host, found[2]):
            self._tracer.rename(requeued, id, time)

    def _sender(self, time: int, host: str, id: str, text: str) -> None:
        found = _FROM.match(text)
        if not found:
            raise UnreadableError("from= is not followed by <address>")
        message = self._tracer.find(host, id)
        if not message or not message.host or (message.host != host and message.sender is not None):
            message = self._tracer.arrive(host, id, time)
            message.old = True
        if message.sender is None:
            message.sender = found[1]
        if found[2] and message.untold < 0:
            message.untold = int(found[2])

    def _delivery(self, time: int, message: Message | None, program: str, text: str) -> None:
        found = _TO.match(text)
        if not found or not found[1]:
            raise UnreadableError("to= is not followed by <address>")
        address, named, relay, peer, delay, dsn, status, reply = found.groups("")
        if status.endswith("deliverable"):  # a probe, which verifies an address
            return
        if message is None or message.sender is None:
            self._tracer.missed[ORPHANS] += 1
            return
        if message.old:
            arrival = time - round(float(delay or 0) * SECOND)
            message.time = arrival if arrival < message.time - ROUNDING else message.time
            message.old = False
        id = queued_as(reply)
        place, outcome = fate_of(program, relay, dsn, status, bool(id))
        delivery = Delivery(address, named or address, place, outcome)
        if status == "sent":
            delivery.relay, delivery.queued_as = client_origin(peer), id
            if relay == "local" and id:
                self._forwarded(message, delivery, time)
        self._tracer.deliver(message, delivery, time)

    def _forwarded(self, message: Message, delivery: Delivery, time: int) -> None:
        """An alias or a .forward file sends it on, which is not the sender's doing."""
        id, delivery.queued_as = delivery.queued_as, ""
        copy = self._tracer.find(message.host, id) or self._tracer.stand_in(id, time)
        copy.copy = copy.copy or not (copy.login or copy.origin or copy is message)

    def _refusal(self, time: int, process: str, message: Message | None, text: str) -> None:
        found = _REFUSAL.match(text)
        counts = found and found["to"] and not found["reason"].endswith(BLOCKED_REPLY)
        if found and counts and message and (message.login or message.origin):
            attempt = self._tracer.attempt(message, found["to"])
            attempt.claimed, attempt.outcome = found["sender"], Outcome.REFUSED
            self._tracer.emit(attempt)
        elif found and counts:
            session = self._sessions.get(process)
            origin = client_origin(found["client"] or "") or (session.origin if session else "")
            sure = text.count(" helo=<") == 1 and len(text) < _LONGEST_LINE
            login = found["login"] or "" if sure else ""
            attempt = Attempt(time, "", login, origin, found["sender"], found["to"])
            self._sessions.refuse(process, attempt, found["reason"])
        if message and found and found["stage"] != "RCPT":
            self._tracer.remove(message, time)


@lru_cache(maxsize=4096)
def fate_of(program: str, relay: str, dsn: str, status: str, linked: bool) -> tuple[int, int]:
    """The place and the outcome of a delivery. It is `linked` if the reply gives a queue id."""
    unknown = status == "bounced" and not dsn.startswith(_NOT_UNKNOWN)
    place = _place(program, relay, status == "sent", linked)
    return place, Outcome.BOUNCED if unknown else Outcome.ACCEPTED


def _place(program: str, relay: str, sent: bool, linked: bool) -> int:
    daemon = program.rpartition("/")[2]
    if daemon == "smtp" and ":" in relay:
        return Place.GATEWAY if "/relay/" in program else Place.AWAY if sent else Place.UNKNOWN
    socket = relay.partition("[")[2]
    service = relay if daemon == "pipe" else socket
    filters = FILTERS.search(service) or FILTERS.search(program) or _FILTER_PORT.search(relay)
    if filters and not _AGENTS.search(service):
        return Place.FILTER if sent and not socket[:1].isdigit() else Place.UNKNOWN
    if relay in ("local", "virtual") or MAILBOXES.search(service):
        return Place.MAILBOX if sent else Place.SITE
    if daemon == "lmtp" and sent:
        return Place.UNKNOWN if linked else Place.MAILBOX
    return Place.FILTER if daemon == "pipe" and sent else Place.UNKNOWN

"""A message's way through a server, from queue id to queue id, whatever the log's format.

Each recipient that the sender named becomes one attempt, which passes along with the message
until a delivery tells its fate. A link between two ids only ever passes on attempts that the
first had made. So a false link, as in a remote server's reply, cannot give anyone a recipient.
"""

from collections import Counter
from itertools import chain
from operator import attrgetter

from stream_app.clock import SECOND
from stream_app.events import Outcome
from stream_app.reading.mail.memory import Attempt, Delivery, LogMemory, Message, Place, make_room
from stream_app.reading.mail.site import Row, Site, is_inner

PATIENCE = 10 * SECOND
"""How long an attempt waits for its fate, and a delivery for the line that says whose it is."""
SLOWEST = 3600 * SECOND
"""How long a message may take to name its recipients before nothing waits for it."""
PIPED = "\n"
"""With a Message-ID, the key of a message inside a filter."""
UNHEADED = 2 * PIPED
"""With a sender, that of one with no Message-ID, which it is given when it is handed back."""
_QUEUED, _SPENT = 50_000, 2_000

ORPHANS = "deliveries whose sender is in an earlier log"
UNTOLD = "messages whose recipients the log does not name, as when they are on hold"


class Tracer:
    """Parsers tell it what each line says. `rows` gains the events, in no particular order."""

    def __init__(self, memory: LogMemory, site: Site) -> None:
        self.memory, self.site = memory, site
        self.rows: list[Row] = []
        self.missed = Counter[str]()

    def take(self) -> list[Row]:
        rows, self.rows = self.rows, []
        return rows

    def find(self, host: str, id: str) -> Message | None:
        """One server may log under several names, so the host only tells namesakes apart."""
        message = self.memory.queue.get(id)
        if message is None or message.host != host:
            return self.memory.queue.get(f"{host} {id}", message)
        return message

    def arrive(self, host: str, id: str, time: int, login: str = "", origin: str = "") -> Message:
        memory, key = self.memory, id
        before = self.find(host, id)
        if before and before.host not in (host, ""):
            before, key = None, f"{host} {id}"
        memory.serial += 1
        message = Message(key, host, time, memory.serial, login, origin)
        if before:
            message.key = key = before.key
            if not before.host:  # it was expected
                message.counted, message.copy = before.counted, before.copy
            self._drop(before)
        message.doubtful = not login and self.site.trusts(origin)
        memory.queue[key], memory.open[key] = message, memory.serial
        if len(memory.queue) > _QUEUED:
            for oldest in list(memory.queue.values())[: _QUEUED // 10]:
                self._drop(oldest)
        return message

    def deliver(self, message: Message, delivery: Delivery, time: int) -> None:
        waits = message.parked or message.sender is None
        if message.doubtful and not waits:
            waits = delivery.named not in (message.owed or ()) and self._may_be_copy(message)
        if waits:
            message.parked = message.parked or []
            message.parked.append(delivery)
            self.memory.waiting.setdefault(message.key, time)
        else:
            self._resolve(message, delivery, time)
        message.untold -= 1
        if not message.untold:
            self.close(message, time)

    def attempt(self, message: Message, recipient: str) -> Attempt:
        id = message.key.rpartition(" ")[2]
        sender = message.sender or ""
        return Attempt(message.time, id, message.login, message.origin, sender, recipient)

    def owe(self, message: Message, address: str, attempt: Attempt, time: int) -> None:
        """Leave the attempt for the message's delivery to that address to settle."""
        message.owed = message.owed or {}
        if address in message.counted or address in message.owed:
            self.emit(attempt)
        else:
            message.owed[address] = attempt
            self.memory.waiting.setdefault(message.key, time)

    def emit(self, attempt: Attempt, place: int = Place.UNKNOWN) -> None:
        ours = attempt.outcome != Outcome.REFUSED or attempt.login
        if (ours or self.site.claim_refusal(attempt)) and (row := self.site.row_of(attempt, place)):
            self.rows.append(row)

    def stand_in(self, key: str, time: int) -> Message:
        """A message that no line has told of, or may ever."""
        message = self.memory.queue.get(key)
        if message is None:
            message = self.memory.queue[key] = Message(key, "", time, self.memory.serial + 1)
            self.retire(message)
        return message

    def rename(self, message: Message, id: str, time: int) -> None:
        """The server has queued the same message again."""
        self.remove(message, time)
        again = self.arrive(message.host, id, message.time, message.login, message.origin)
        again.sender, again.counted, again.copy = message.sender, message.counted, message.copy
        again.old, again.header_id, again.doubtful = message.old, message.header_id, False

    def close(self, message: Message, time: int) -> None:
        """No more recipients are to come, so no later message can be a copy of this one."""
        queue, waiting = self.memory.queue, self.memory.waiting
        if self.memory.open.pop(message.key, None) and waiting:
            for other in sorted((queue[key] for key in waiting if queue[key].parked), key=_SERIAL):
                if other.parked and other.sender is not None and not self._may_be_copy(other):
                    self._unpark(other, time)

    def remove(self, message: Message, time: int) -> None:
        message.removed = True
        self.close(message, time)
        if not message.parked:
            self._drop(message)

    def retire(self, message: Message) -> None:
        """Keep it for a while, in case a line about it still comes."""
        self.memory.spent[message.key] = None
        for key in make_room(self.memory.spent, _SPENT):
            if spent := self.memory.queue.get(key):
                self._drop(spent)

    def look_back(self, time: int) -> None:
        """Called before each line of a new second."""
        memory = self.memory
        if memory.waiting:
            self.give_up(time - PATIENCE)
        while memory.open:
            oldest = memory.queue[next(iter(memory.open))]
            if abs(time - oldest.time) < SLOWEST:
                break
            self.abandon(oldest)

    def give_up(self, before: int) -> None:
        """Settle, by what is known, whatever has waited since that time."""
        memory = self.memory
        due = {key for key, since in memory.waiting.items() if since <= before}
        last = max((memory.queue[key].serial for key in due), default=0)
        for message in self._waiting() if due else ():
            # An earlier message's parked deliveries may say whose a due one's are.
            if message.key in due or (message.parked and message.serial <= last):
                self._settle(message, before)

    def finish(self) -> None:
        """The log has ended."""
        while self.memory.waiting:
            self.give_up(max(self.memory.waiting.values()))
        for key in list(self.memory.open):
            self.abandon(self.memory.queue[key])

    def abandon(self, message: Message) -> None:
        """Its recipients will not be named any more."""
        is_whole = message.sender or (message.header_id and message.sender is None)
        if self.memory.open.pop(message.key, None) and is_whole and not message.counted:
            self.missed[UNTOLD] += 1

    def earliest(self, after: int) -> int | None:
        """The first time that a row to come may have, not counting messages open since `after`."""
        memory = self.memory
        times = [time for key in memory.open if (time := memory.queue[key].time) > after]
        for message in self._waiting():
            times += [message.time, *(owed.time for owed in (message.owed or {}).values())]
        return min(times, default=None)

    def _waiting(self) -> list[Message]:
        return sorted((self.memory.queue[key] for key in self.memory.waiting), key=_SERIAL)

    def _may_be_copy(self, message: Message) -> bool:
        """Whether an earlier message that may be the same has more deliveries to tell of."""
        memory = self.memory
        parked = [key for key in memory.waiting if memory.queue[key].parked]
        for other in map(memory.queue.__getitem__, chain(memory.open, parked)):
            if other.header_id:
                alike = other.header_id == message.header_id
            else:  # it is given one when it is handed back
                alike = other.proxy or other.sender == message.sender
            if alike and other.serial < message.serial:
                return True
        return False

    def _resolve(self, message: Message, delivery: Delivery, time: int) -> None:
        attempt = self._attempt_for(message, delivery)
        if following := self._following(message, delivery, time):
            if attempt:
                self.owe(following, delivery.address, attempt, time)
            elif delivery.address not in (following.owed or ()):
                following.counted.add(delivery.address)
            return
        if delivery.place == Place.GATEWAY:
            delivery.place = self.site.behind_gateway(attempt)
        if message.sender and delivery.place in (Place.SITE, Place.MAILBOX):
            self.site.learn(delivery)
        if attempt:
            if not attempt.aliased:
                attempt.outcome = delivery.outcome
            self.emit(attempt, delivery.place)

    def _attempt_for(self, message: Message, delivery: Delivery) -> Attempt | None:
        """None if the recipient has been counted."""
        named = delivery.named
        if named in message.counted:
            return None
        message.counted.add(named)
        attempt = message.owed.pop(named, None) if message.owed else None
        piped = self._piped_as(message)
        if attempt is None and piped:
            attempt = (piped.owed or {}).pop(named, None)
            if attempt is None and named in piped.counted:
                return None
            if attempt:
                piped.counted.add(named)
        if attempt is None and not message.copy:
            attempt = self.attempt(message, named)
        if attempt and not attempt.aliased:
            attempt.aliased = delivery.aliased or self.site.is_alias(named, delivery.address)
        return attempt

    def _piped_as(self, message: Message) -> Message | None:
        """The message inside a filter that this one may be."""
        if not (message.doubtful and message.header_id):
            return None
        queue = self.memory.queue
        unheaded = queue.get(f"{UNHEADED}{message.sender}")
        is_recent = unheaded and message.time - unheaded.time < SLOWEST
        return queue.get(PIPED + message.header_id, unheaded if is_recent else None)

    def _following(self, message: Message, delivery: Delivery, time: int) -> Message | None:
        """The message of ours that this delivery became."""
        if delivery.place == Place.FILTER and not delivery.queued_as:
            if message.header_id:
                return self.stand_in(PIPED + message.header_id, time)
            piped = self.stand_in(f"{UNHEADED}{message.sender}", time)
            piped.time = piped.time if piped.owed else time
            return piped
        id = delivery.queued_as or message.queued_as
        if not id:
            return None
        near = is_inner(delivery.relay)
        other = self.find(message.host, id)
        if other is None or not other.host:
            if near:
                self.stand_in(id, time).counted.add(delivery.address)
            return None
        if other.serial <= message.serial or other.login not in ("", message.login):
            return None
        if near and other.doubtful and other.header_id == message.header_id != "":
            other.copy = True
        return other

    def _unpark(self, message: Message, time: int) -> None:
        parked, message.parked = message.parked or [], None
        if message.sender is None:
            self.missed[ORPHANS] += len(parked)
        else:
            for delivery in parked:
                self._resolve(message, delivery, time)
        if message.removed:
            self._drop(message)
        elif not message.owed:
            self.memory.waiting.pop(message.key, None)

    def _settle(self, message: Message, time: int) -> None:
        self.memory.waiting.pop(message.key, None)
        if message.parked:
            self._unpark(message, time)
        owed, message.owed = message.owed or {}, None
        message.counted.update(owed)
        for attempt in owed.values():
            self.emit(attempt)

    def _drop(self, message: Message) -> None:
        memory, key = self.memory, message.key
        if key in memory.waiting:
            self._settle(message, message.time)
        memory.queue.pop(key, None)
        memory.open.pop(key, None)
        memory.spent.pop(key, None)


_SERIAL = attrgetter("serial")

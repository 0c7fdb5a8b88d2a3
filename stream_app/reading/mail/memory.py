"""What a mail log's reader remembers between lines, between files and across a restart."""

import re
from collections.abc import Set
from enum import IntEnum
from itertools import islice
from typing import Any

import msgspec

from stream_app.events import Outcome
from stream_app.reading.mail.naming import is_among, origin_id


class Place(IntEnum):
    """Where a delivery went."""

    UNKNOWN = 0
    AWAY = 1
    """Another server took it."""
    SITE = 2
    """The site answers for the address, which may not exist."""
    MAILBOX = 3
    """It reached one of the site's mailboxes."""
    FILTER = 4
    """A program that hands mail back without saying under which queue id."""
    GATEWAY = 5
    """The transport for the site's other servers, or for a smarthost: the sender tells which."""


class Attempt(msgspec.Struct, array_like=True, gc=False):
    """One recipient of a message as it was first handed in. Addresses are as the log has them."""

    time: int
    message: str
    login: str
    origin: str
    claimed: str
    recipient: str
    aliased: bool = False
    outcome: int = Outcome.ACCEPTED
    shut_out: bool = False
    """It was refused in the words used for strangers, so its address does not say whose it is."""


class Delivery(msgspec.Struct, array_like=True, gc=False):
    """One try to deliver to `address`, which the sender knew as `named`."""

    address: str
    named: str
    place: int = Place.UNKNOWN
    outcome: int = Outcome.ACCEPTED
    relay: str = ""
    """The address of the next server."""
    queued_as: str = ""
    """The id that the next server says it gave the message."""
    aliased: bool = False
    """It is known to come of an alias, which the log does not name."""


class Message(msgspec.Struct, omit_defaults=True, gc=False):
    """A message under one queue id."""

    key: str
    host: str
    time: int
    serial: int
    """Orders messages that came in at the same time."""
    login: str = ""
    origin: str = ""
    sender: str | None = None
    """None until the log gives it, and empty for a bounce."""
    untold: int = -1
    """How many recipients the log has yet to name; negative if it does not say."""
    old: bool = False
    """It came in before the log began, so `time` is only when it was first seen."""
    header_id: str = ""
    doubtful: bool = False
    """It may yet turn out to be another message of ours, which a filter has handed back."""
    copy: bool = False
    """It is known to be one, so none of its recipients is its own."""
    proxy: bool = False
    """It is in a filter before the queue, and so may become any message."""
    queued_as: str = ""
    """The id of a message that says it is this one, handed back."""
    bracketed: bool = False
    """For Sendmail: its client writes addresses in brackets."""
    expanded: bool = False
    """For Sendmail: a member of an alias has been counted."""
    removed: bool = False
    counted: set[str] = set()
    owed: dict[str, Attempt] | None = None
    """Attempts whose fate its deliveries will tell, by the address that those will name."""
    parked: list[Delivery] | None = None
    """Deliveries that wait until it is known whose they are."""


class Session(msgspec.Struct, array_like=True, gc=False):
    """The client that one server process is talking to, and its latest message."""

    origin: str
    login: str
    message: str = ""
    heard: int = 0
    """For Sendmail, which logs no end of a session: the time of its last line."""


class SiteMemory(msgspec.Struct):
    """What the log has shown of the site. Each table has its oldest entry first."""

    domains: dict[str, None] = {}
    users: dict[str, bool] = {}
    """Addresses known to be the site's, and whether mail was delivered to them."""
    newcomers: dict[str, int] = {}
    """When each sender that is not yet known was first claimed."""
    spared: dict[str, list[str]] = {}
    """For each origin, the few unknown senders that keep their names."""
    relays: dict[str, None] = {}
    """Clients that were let send mail away without a login."""
    logins: dict[str, tuple[str, int]] = {}
    """For each client, its latest login (empty if it has had several) and the time."""
    writers: dict[str, None] = {}
    """Outsiders who wrote lately, and so may get a bounce or an automatic reply."""


class LogMemory(msgspec.Struct):
    clock: int = 0
    """The time of the latest line."""
    serial: int = 0
    queue: dict[str, Message] = {}
    """By queue id, after the host's name if two hosts use one id at once."""
    open: dict[str, int] = {}
    """The serial of each message whose recipients have not all been named."""
    waiting: dict[str, int] = {}
    """Since when a message has had attempts owed or deliveries parked."""
    spent: dict[str, None] = {}
    """Messages that no line will remove from the queue."""
    sessions: dict[str, Session] = {}
    site: SiteMemory = msgspec.field(default_factory=SiteMemory)
    counted: dict[int, None] = {}
    """Digests of the (message, recipient) pairs that Exchange has logged."""

    def forget(self, ids: Set[str]) -> None:
        """Mail in flight from those ids is dropped, as is what was counted for them."""

        def names(*spellings: str | None) -> bool:
            return any(text and _spells(text, ids) for text in spellings)

        def holds(text: str) -> bool:
            text = text.strip().lower()
            found = (id for id in ids if "@" in id and id in text)
            is_word = (re.search(rf"(?<![a-z0-9]){re.escape(id)}", text) for id in found)
            return "@" in text and (names(text) or any(is_word))

        for key, message in list(self.queue.items()):
            if holds(message.header_id):
                message.header_id = ""
            if holds(key) or names(message.login, message.origin, message.sender):
                for table in (self.queue, self.open, self.waiting, self.spent):
                    table.pop(key, None)
                continue
            message.counted = {address for address in message.counted if not names(address)}
            message.parked = [d for d in message.parked or () if not names(d.address, d.named)]
            message.owed = {
                address: owed
                for address, owed in (message.owed or {}).items()
                if not names(address, owed.login, owed.origin, owed.claimed, owed.recipient)
            }
        self.sessions = {k: s for k, s in self.sessions.items() if not names(s.login, s.origin)}
        site = self.site
        site.logins = {k: last for k, last in site.logins.items() if not names(k, last[0])}
        site.spared = {k: [s for s in some if s not in ids] for k, some in site.spared.items()}
        for known in (site.users, site.newcomers, site.spared, site.relays, site.writers):
            for key in [key for key in known if names(key)]:
                del known[key]


def _spells(text: str, ids: Set[str]) -> bool:
    if "@" in text:
        return is_among(text.lower(), ids)
    bare = text.lower()
    return origin_id(text) in ids or any(bare == name.partition("@")[0] for name in ids)


def make_room(table: dict[Any, Any], room: int) -> list[Any]:
    """Forget the oldest tenth of a table that is over its size. Returns their keys."""
    oldest = list(islice(table, room // 10)) if len(table) > room else []
    for key in oldest:
        del table[key]
    return oldest

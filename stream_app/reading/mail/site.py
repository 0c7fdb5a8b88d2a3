"""Whose mail an attempt is, and which way it goes."""

import ipaddress
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from stream_app.clock import SECOND
from stream_app.events import Direction, Outcome
from stream_app.reading.mail.memory import Attempt, Delivery, Place, SiteMemory, make_room
from stream_app.reading.mail.naming import (
    account_of,
    domain_of,
    is_routed,
    is_uid,
    origin_id,
    plain_address,
    plain_recipient,
)

SPARED_SENDERS = 3
"""An origin that claims more unknown senders than this is taken to invent them."""
_HOUR = 3600 * SECOND
_USERS, _DOMAINS, _OTHERS = 50_000, 10_000, 5_000
_DOMAINS_TRIED = 20
_SERVERS_OWN = ("mailer-daemon@", "double-bounce@")
# Looking a member up in its enum would cost as much as the rest of an attribution.
_IN, _OUT, _INTERNAL = map(int, (Direction.IN, Direction.OUT, Direction.INTERNAL))
_REFUSED = int(Outcome.REFUSED)
_AT_HOME = frozenset((Place.SITE, Place.MAILBOX))
_INNER = [
    ipaddress.ip_network(network)
    for network in (
        "127.0.0.0/8",
        "10.0.0.0/8",
        "172.16.0.0/12",
        "192.168.0.0/16",
        "::1",
        "fc00::/7",
    )
]


class Row(NamedTuple):
    """An event, as `Events` and `Mail` hold it."""

    time: int
    sender: str
    recipient: str
    origin: str
    message: str
    claimed: str
    direction: int
    outcome: int


@lru_cache(maxsize=4096)
def is_inner(origin: str) -> bool:
    """A local user, or a client on this machine or a private network."""
    if not origin or is_uid(origin):
        return bool(origin)
    address = ipaddress.ip_address(origin)
    return any(address in network for network in _INNER)


class Site:
    """`given` are the local domains. With none, they are learnt from deliveries."""

    def __init__(self, memory: SiteMemory, given: Sequence[str]) -> None:
        self._memory, self.given = memory, tuple(given)
        self._ranked: tuple[str, ...] = ()

    @property
    def domains(self) -> tuple[str, ...]:
        """The likeliest home of a bare login comes first: not the name of a single host."""
        if self.given:
            return self.given
        known = self._memory.domains
        if len(self._ranked) != len(known):

            def names_a_host(domain: str) -> bool:
                parent = domain.partition(".")[2]
                return not parent or parent in known or domain.startswith("localhost.")

            self._ranked = tuple(sorted(known, key=names_a_host))
        return self._ranked

    def owns(self, address: str) -> bool:
        _, at, domain = address.rpartition("@")
        return not at or domain in (self.given or self._memory.domains)

    def trusts(self, origin: str) -> bool:
        return origin in self._memory.relays or is_inner(origin)

    def is_alias(self, named: str, address: str) -> bool:
        """Whether the server sent it on to another address, and did not just respell it."""
        return named != address and self._reached(named) != self._reached(address)

    def account(self, login: str) -> str:
        """Among learnt domains, a bare login belongs to the one where it has a mailbox."""
        if "@" not in login and not self.given:
            for domain in self.domains[:_DOMAINS_TRIED]:
                if self._memory.users.get(address := account_of(login, (domain,))):
                    return address
        return account_of(login, self.domains)

    def sender_of(self, login: str, claimed: str, origin: str) -> str:
        """The id that outgoing mail counts under, by what is known so far."""
        if login:
            return self.account(login)
        claimed = self._plain(claimed)
        known = claimed in self._memory.users or claimed in self._memory.spared.get(origin, ())
        return claimed if known or not origin else origin_id(origin)

    def behind_gateway(self, attempt: Attempt | None) -> int:
        """The place of a delivery to `Place.GATEWAY`. An outsider's mail must be for the site."""
        if attempt is None:
            return Place.UNKNOWN
        domain = domain_of(self._reached(attempt.recipient))
        if any(domain.endswith(f".{local}") for local in self.given):
            return Place.SITE
        if attempt.login or not attempt.origin or is_uid(attempt.origin):
            return Place.UNKNOWN
        return Place.UNKNOWN if self.given and is_inner(attempt.origin) else Place.SITE

    def learn_domain(self, address: str) -> None:
        """As it is spelt: behind SRS is a domain that anyone may choose."""
        domain = domain_of(address).lower().rstrip(".")
        if domain and not self.given and domain not in self._memory.domains:
            self._memory.domains[domain] = None
            make_room(self._memory.domains, _DOMAINS)

    def learn(self, delivery: Delivery) -> None:
        """From a delivery that ended at the site."""
        for address in dict.fromkeys((delivery.named, delivery.address)):
            if self._memory.users.get(address):
                continue
            self.learn_domain(address)
            if delivery.place == Place.MAILBOX and "=" not in address and "@" in address:
                self._know(plain_address(address), mailbox=True)

    def row_of(self, attempt: Attempt, place: int) -> Row | None:
        """None if it is nobody's mail."""
        attempt.recipient = self._reached(attempt.recipient)
        attempt.claimed = self._plain(attempt.claimed)
        sender, direction = self.attribute(attempt, place)
        claimed = "" if attempt.claimed == sender else attempt.claimed
        known = attempt.origin, attempt.message, claimed, direction, attempt.outcome
        return Row(attempt.time, sender, attempt.recipient, *known) if sender else None

    def attribute(self, attempt: Attempt, place: int) -> tuple[str, int]:
        """The sender, which is empty for nobody's mail, and the direction. Addresses are plain."""
        claimed, origin = attempt.claimed, attempt.origin
        local = place in _AT_HOME or attempt.aliased or self.owns(attempt.recipient)
        direction = _INTERNAL if local else _OUT
        if attempt.login:
            return self._logged_in(attempt), direction
        if not claimed or claimed.startswith(_SERVERS_OWN):
            # A script can hide behind the null sender, but a real bounce answers someone.
            hiding = is_uid(origin) and not local and attempt.recipient not in self._memory.writers
            return origin_id(origin) if hiding else "", direction
        if local and not self._is_ours(claimed, origin):
            if attempt.outcome == Outcome.REFUSED:
                return "", _IN
            self._memory.writers[claimed] = None
            make_room(self._memory.writers, _OTHERS)
            # Anyone can claim a colleague's address, and the colleague must not answer for it.
            return origin_id(origin) if origin and self.owns(claimed) else claimed, _IN
        if origin:
            return self._relayed(attempt, away=place == Place.AWAY and not local), direction
        return claimed, direction

    def claim_refusal(self, attempt: Attempt) -> bool:
        """Whether a refusal that names no login is the site's. It gets its client's only login."""
        if attempt.shut_out:
            return False
        login, time = self._memory.logins.get(attempt.origin, (None, 0))
        # One with a queue id is known to have had no login.
        if attempt.message or login is None or attempt.time - time > _HOUR:
            return self.trusts(attempt.origin)
        # From a client that several people use it could be anyone's, and so it is nobody's.
        attempt.login = "" if attempt.origin in self._memory.relays else login
        return bool(attempt.login)

    def _plain(self, address: str) -> str:
        return plain_address(address) if "@" in address or not address else self.account(address)

    def _reached(self, recipient: str) -> str:
        if is_routed(recipient):
            recipient = plain_recipient(recipient, self.owns)
        return self._plain(recipient)

    def _is_ours(self, claimed: str, origin: str) -> bool:
        """Of mail to the site with no login. A trusted client may be a gateway for outsiders."""
        if is_uid(origin):
            return True
        ours = self.owns(claimed) or claimed in self._memory.users
        return ours and (not origin or self.trusts(origin))

    def _logged_in(self, attempt: Attempt) -> str:
        account, logins = attempt.login, self._memory.logins
        if "@" not in account or account not in self._memory.users:
            self._know(account := self.account(account))
        if attempt.outcome != _REFUSED:
            login, time = logins.get(attempt.origin, (attempt.login, 0))
            shared = login != attempt.login and attempt.time - time <= _HOUR
            logins[attempt.origin] = ("" if shared else attempt.login, attempt.time)
            make_room(logins, _OTHERS)
        return account

    def _relayed(self, attempt: Attempt, away: bool) -> str:
        memory, claimed, origin = self._memory, attempt.claimed, attempt.origin
        if away:
            memory.relays[origin] = None
            make_room(memory.relays, _OTHERS)
        # Behind a private address, such as Docker's, may be every outsider.
        if attempt.outcome == _REFUSED and not (attempt.message or origin in memory.relays):
            return origin_id(origin)
        # A server that only sends shows no domains, and its users are known by coming back.
        likely = self.owns(claimed) or not (self.domains or is_uid(origin))
        if likely and claimed not in memory.users and attempt.outcome != Outcome.REFUSED:
            spared = memory.spared.setdefault(origin, [])
            if len(spared) < SPARED_SENDERS and claimed not in spared:
                spared.append(claimed)
            if attempt.time - memory.newcomers.setdefault(claimed, attempt.time) >= _HOUR:
                del memory.newcomers[claimed]
                self._know(claimed)
            make_room(memory.spared, _OTHERS)
            make_room(memory.newcomers, _OTHERS)
        return self.sender_of("", claimed, origin)

    def _know(self, address: str, mailbox: bool = False) -> None:
        users = self._memory.users
        if mailbox or address not in users:
            users[address] = mailbox
            make_room(users, _USERS)

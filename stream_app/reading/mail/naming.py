"""The ids that mail goes under. Logs and the policy service share them, so that both agree."""

import ipaddress
import re
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache

from stream_app.reading.ids import normalise_id
from stream_app.reading.mail.patterns import pattern

BLOCKED_REPLY = "This account is blocked for unusual sending; ask your postmaster"
"""The policy service tells of the attempts that it refuses, so a log's reader passes over them."""

_PLAIN = pattern(r"[a-z0-9._@-]*+(?<!\.)")
_SRS = pattern(
    r"(?:srs0[=+-]|srs1[=+-][^=]*=[^=]+=[=+-]|[^+=]+\+srs=)[^=]+=[^=]+=(?P<domain>[^=]+)=(?P<user>.+)"
)
_BATV = pattern(
    r"prvs=(?P<tag>\w+)=(?P<user>.+)|(?:msprvs1=[^=]+=|btv1==[^=]+==)(?P<rest>.+)", re.ASCII
)
_BATV_TAG = pattern(r"\d{4}[0-9a-f]{6}")
# What follows the name of a list: perhaps a message's number, then the subscriber as user=domain.
_VERP = pattern(r"(.+?-(?:return|bounces?|owner)|[^-=]+)-[^=]+=[\w-]+(?:\.[\w-]+)+")
_QUOTED = pattern(r'"([\w.+=/-]+)"')
_JOINED = pattern(r"([^+%@]+)[+%]([\w-]+(?:\.[\w-]+)+)")
ROUTED = r"(?i)[%!]|\+srs=|@.*@"
"""In an address that may not end where it seems to. Postfix follows a%b and b!a by default."""
is_routed = re.compile(ROUTED).search
_MAX_WRAPPINGS = 5
_UID, _CLIENT = "uid:", "client:"


def plain_address(address: str) -> str:
    """The mailbox behind an address, without what SRS, BATV, VERP or a +tag adds to it.

    >>> plain_address("SRS0=h4=AF=far.example=Pat+news@example.org")
    'pat@far.example'
    """
    if _PLAIN.fullmatch(address):
        return address
    address = normalise_id(address)
    user, at, domain = address.rpartition("@")
    if not at:
        return address
    if quoted := _QUOTED.fullmatch(user):
        user = quoted[1]
    for _ in range(_MAX_WRAPPINGS if "=" in user else 0):
        if found := _SRS.fullmatch(user):
            user, domain = found["user"], found["domain"]
        elif found := _BATV.fullmatch(user):
            # An early draft of BATV put the tag last.
            tag_last = found["user"] and _BATV_TAG.fullmatch(found["user"])
            user = found["tag"] if tag_last else found["user"] or found["rest"]
        else:
            break
    user = user[:1] + user[1:].partition("+")[0]
    if "=" in user and (found := _VERP.fullmatch(user)):
        user = found[1]
    return f"{user}@{domain.rstrip('.')}"


def is_among(address: str, ids: Collection[str]) -> bool:
    """As it is spelt, or as the mailbox behind it."""
    return address in ids or plain_address(address) in ids


def plain_recipient(address: str, owns: Callable[[str], bool]) -> str:
    """The mailbox that gets mail sent to this address. `owns` knows the site's addresses.

    The sender spells it, and must not be able to pass an outsider off as anyone else.

    >>> plain_recipient("pat%far.example@example.org", lambda address: "@example" in address)
    'pat@far.example'
    """
    address = normalise_id(address)
    while is_routed(address):
        user, at, domain = address.rpartition("@")
        if at and not owns(f"@{domain}"):  # to that server, +srs= is a tag like any other
            return plain_address(re.sub(r"\+srs=.*", "", user) + at + domain)
        user = (user if at else address).strip('"')
        if "@" in user:
            address = user
        elif "!" in user:
            address = "@".join(user.split("!", 1)[::-1])
        elif "%" in user:
            address = "@".join(user.rsplit("%", 1))
        else:
            break
    return plain_address(address)


def account_of(login: str, local_domains: Sequence[str]) -> str:
    """The address that a login stands for. One with no domain is given the first local domain.

    The envelope sender has no say, since whoever holds the login chooses it.
    """
    login = login.strip().lower().rpartition("\\")[2]  # Windows writes DOMAIN\user
    if joined := _JOINED.fullmatch(login):  # hosting panels accept user+domain
        login = f"{joined[1]}@{joined[2]}"
    elif login and "@" not in login and local_domains:
        login = f"{login}@{local_domains[0]}"
    return plain_address(login)


def domain_of(address: str) -> str:
    """Empty if it has none."""
    _, at, domain = address.rpartition("@")
    return domain if at else ""


@lru_cache(maxsize=4096)
def client_origin(address: str) -> str:
    """A client's address as `Mail.origin` spells it. Empty if it is none, such as `unknown`."""
    try:
        parsed = ipaddress.ip_address(address.lower().removeprefix("ipv6:").partition("%")[0])
    except ValueError:
        return ""
    return str(getattr(parsed, "ipv4_mapped", None) or parsed)


def uid_origin(user: str) -> str:
    """A local submission's user, by number or by name, as `Mail.origin` spells it."""
    return _UID + user


def is_uid(origin: str) -> bool:
    return origin.startswith(_UID)


def origin_id(origin: str) -> str:
    """The sender that an origin counts as: `client:192.0.2.25` or `uid:33`."""
    return origin if is_uid(origin) else _CLIENT + origin


def is_origin_id(sender: str) -> bool:
    return sender.startswith((_UID, _CLIENT)) and "@" not in sender


def with_origins(ids: Collection[str]) -> list[str]:
    """The ids, and each client among them as `Mail.origin` spells it too."""
    return [*ids, *(one.removeprefix(_CLIENT) for one in ids if one.startswith(_CLIENT))]

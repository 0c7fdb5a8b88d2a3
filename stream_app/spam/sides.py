"""Which way a message goes, as far as its direction and the domains of its ends tell."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bytes, Ints, Words, kernel
from stream_app.events import Direction, Events

INBOUND = 0
"""From outside the site."""
OUTSIDE = 1
COLLEAGUE = 2
"""To an address that is known to be the site's."""
NAMESAKE = 3
"""To the sender's own domain, where nothing else is known. That counts as inside."""
PLAIN = 4
"""Between ids with no domain, as in SMS or chat."""

_IN, _OUT, _INTERNAL = int(Direction.IN), int(Direction.OUT), int(Direction.INTERNAL)
_AT = ord("@")


class Site:
    def __init__(self, local_domains: Sequence[str]) -> None:
        self._local = _domains(pa.array([f"@{domain}" for domain in local_domains], pa.string()))

    def sides(self, events: Events) -> Bytes:
        directions = np.zeros(len(events), np.uint8)
        if events.mail is not None:
            directions[:] = events.mail.field("direction").to_numpy()
        return _sides(_domains(events.sender), _domains(events.recipient), directions, self._local)


def is_inside(sender: str, recipient: str, local_domains: Sequence[str]) -> bool:
    """For a sender that is one of the site's accounts, whatever its domain."""
    own, other = ("".join(end.rpartition("@")[1:]) * ("@" in end) for end in (sender, recipient))
    return _is_inside(own, other, tuple(local_domains))


@lru_cache(maxsize=4096)
def _is_inside(sender: str, recipient: str, local_domains: tuple[str, ...]) -> bool:
    """By domains alone, since each call of a kernel makes a thread queue for the GIL."""
    ends = (np.frombuffer(bytearray(end.encode()), np.uint8) for end in (sender, recipient))
    local = (np.frombuffer(bytearray(f"@{d}".encode()), np.uint8) for d in local_domains)
    own, other = (np.uint64(_domain(end, 0, len(end))) for end in ends)
    is_local = any(_domain(domain, 0, len(domain)) == int(other) for domain in local)
    return _side(own, other, 0, is_local, bool(local_domains)) in (COLLEAGUE, NAMESAKE)


def _domains(ids: pa.Array) -> Words:
    return _hash_domains(*Ragged.from_text(ids))


@kernel
def _hash_domains(offsets: Ints, text: Bytes) -> Words:
    domains = np.empty(len(offsets) - 1, np.uint64)
    for i in range(len(domains)):
        domains[i] = _domain(text, offsets[i], offsets[i + 1])
    return domains


@kernel
def _domain(text: Bytes, start: int, end: int) -> np.uint64:
    """A hash (FNV-1a) of what follows the last @, or 0 if there is none."""
    word = np.uint64(0xCBF29CE484222325)
    for at in range(end - 1, start - 1, -1):
        if text[at] == _AT:
            return word | np.uint64(1)
        word = (word ^ np.uint64(text[at])) * np.uint64(0x100000001B3)
    return np.uint64(0)


@kernel
def _sides(senders: Words, recipients: Words, directions: Bytes, local: Words) -> Bytes:
    sides = np.empty(len(senders), np.uint8)
    for i in range(len(senders)):
        is_ours, is_local = len(local) == 0 or senders[i] == 0, False
        for domain in local:
            is_ours |= domain == senders[i]
            is_local |= domain == recipients[i]
        if directions[i] == _IN or (directions[i] == 0 and not is_ours):
            sides[i] = INBOUND
        else:
            sides[i] = _side(senders[i], recipients[i], directions[i], is_local, len(local) > 0)
    return sides


@kernel
def _side(
    sender: np.uint64, recipient: np.uint64, direction: int, is_local: bool, knows_domains: bool
) -> int:
    if direction == _INTERNAL or is_local:
        return COLLEAGUE
    if sender == recipient == 0:  # a chat's producer may call all that its users send "out"
        return PLAIN
    if direction == _OUT:
        return OUTSIDE
    if recipient == 0:
        return NAMESAKE
    return NAMESAKE if sender == recipient and not knows_domains else OUTSIDE

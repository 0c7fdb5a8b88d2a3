"""What the log says of a sender's last day: where its mail came from, and what bounced.

Only a sender whose events carry such facts has a trail, and only for a day.
"""

import ipaddress
import math
import zlib
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketches.graph.compiled import Bools, Ints, Words
from stream_app.clock import NO_TIME, SECOND
from stream_app.reading.mail.naming import client_origin, is_among, origin_id
from stream_app.spam.budget import SPAN
from stream_app.stores.tables import Changes, Journal, Saved

MOST_ORIGINS = 20
"""One account may send from this many addresses in a day."""
FEWEST_BOUNCES = 10

_KEPT = 25  # of each kind of fact
_BETWEEN_SIGNS = 3600 * SECOND
_TEXTS = ("origin", "claimed", "message")
_LONGEST_TEXT = 320


class Sign(NamedTuple):
    """A count has reached a size that needs a verdict."""

    sender: int
    time: int
    kind: Literal["bounces", "origins"]
    size: int


class Facts(NamedTuple):
    """The latest first."""

    origins: list[str]
    claimed: list[str]
    messages: list[str]


class _Message(msgspec.Struct, array_like=True, order=True, gc=False):
    time: int
    origin: str
    claimed: str
    message: str


class _Trail(msgspec.Struct, array_like=True):
    last: int = NO_TIME
    messages: list[_Message] = []
    origins: dict[int, int] = {}
    """When each of the latest networks, by its hash, was last seen."""
    bounces: int = 0
    first_bounce: int = NO_TIME
    next_sign: int = FEWEST_BOUNCES
    origins_signed: int = NO_TIME


class Trails:
    def __init__(self) -> None:
        self._trails = Journal[_Trail]("trails")
        self._long: set[int] = set()

    def __len__(self) -> int:
        return len(self._trails)

    def add(self, senders: Words, times: Ints, mail: pa.StructArray, ours: Bools) -> list[Sign]:
        """Mail that is not `ours` may be forged, and gives no sign."""
        texts = [mail.field(name) for name in _TEXTS]
        differs, says = np.ones(len(times), np.bool_), np.zeros(len(times), np.bool_)
        differs[1:] = (senders[1:] != senders[:-1]) | (times[1:] != times[:-1])
        for text in texts:
            differs[1:] |= pc.not_equal(text[1:], text[:-1]).to_numpy(zero_copy_only=False)
            says |= pc.binary_length(text).to_numpy() > 0
        firsts = np.flatnonzero(differs & says)
        cut = (pc.utf8_slice_codeunits(text.take(firsts), 0, _LONGEST_TEXT) for text in texts)
        messages = map(_Message, times[firsts].tolist(), *(text.to_pylist() for text in cut))
        signs = []
        for key, is_ours, message in zip(
            senders[firsts].tolist(), ours[firsts].tolist(), messages, strict=True
        ):
            trail = self._touch(key, message.time)
            trail.messages.append(message)
            if len(trail.messages) > 4 * _KEPT:
                self._long.add(key)
            if is_ours and message.origin and _is_one_too_many(trail, message):
                signs.append(Sign(key, message.time, "origins", MOST_ORIGINS + 1))
        return signs

    def bounce(self, senders: Words, times: Ints) -> Iterator[Sign]:
        for key, time in zip(senders.tolist(), times.tolist(), strict=True):
            trail = self._touch(key, time)
            if abs(time - trail.first_bounce) >= SPAN:
                trail.bounces, trail.first_bounce, trail.next_sign = 0, time, FEWEST_BOUNCES
            trail.bounces += 1
            if trail.bounces == trail.next_sign:
                trail.next_sign = math.ceil(1.1 * trail.bounces)
                yield Sign(key, time, "bounces", trail.bounces)

    def facts(self, key: int, first: int, last: int) -> Facts:
        trail = self._trails.entries.get(key) or _Trail()
        found = sorted((one for one in trail.messages if first <= one.time <= last), reverse=True)
        return Facts(*(list(_latest(found, name)) for name in _TEXTS))

    def trim(self, judged: int) -> None:
        """Keep of the messages up to that time only those that `facts` could still name."""
        for key in self._long.intersection(self._trails.entries):
            trail = self._trails.entries[key]
            past = sorted((one for one in trail.messages if one.time <= judged), reverse=True)
            named = {id(one): one for name in _TEXTS for one in _latest(past, name).values()}
            trail.messages = [*named.values(), *(m for m in trail.messages if m.time > judged)]
            self._trails.put(key, trail)
        self._long.clear()

    def pardon(self, key: int, time: int) -> None:
        if trail := self._trails.entries.get(key):
            trail.origins = {name: last for name, last in trail.origins.items() if last > time}
            if trail.origins_signed <= time:
                trail.origins_signed = NO_TIME
            if trail.first_bounce <= time:
                trail.first_bounce = NO_TIME
            self._trails.put(key, trail)

    def expire(self, before: int) -> None:
        for key, trail in list(self._trails.entries.items()):
            if trail.last < before:
                self._trails.remove(key)
            elif min((one.time for one in trail.messages), default=before) < before:
                trail.messages = [one for one in trail.messages if one.time >= before]
                trail.origins = {name: at for name, at in trail.origins.items() if at >= before}
                self._trails.put(key, trail)

    def forget(self, keys: Collection[int], ids: Collection[str]) -> None:
        for key in self._trails.entries.keys() & keys:
            self._trails.remove(key)
        for key, trail in self._trails.entries.items() if ids else ():
            for one in trail.messages:
                if is_among(one.claimed, ids):
                    one.claimed = ""
                    self._trails.put(key, trail)
                if one.origin in ids or origin_id(one.origin) in ids:
                    one.origin = ""
                    self._trails.put(key, trail)

    def save(self, changes: Changes) -> None:
        self._trails.save(changes)

    def load(self, saved: Saved) -> None:
        self._trails.load(saved, lambda stored: msgspec.convert(stored, _Trail))

    def _touch(self, key: int, time: int) -> _Trail:
        trail = self._trails.entries.get(key) or _Trail()
        trail.last = max(trail.last, time)
        self._trails.put(key, trail)
        return trail


def _latest(messages: list[_Message], name: str) -> dict[str, _Message]:
    found: dict[str, _Message] = {}
    for message in messages:
        if len(found) < _KEPT and (text := getattr(message, name)):
            found.setdefault(text, message)
    return found


def _is_one_too_many(trail: _Trail, message: _Message) -> bool:
    network, since = _network(message.origin), message.time - SPAN
    if network is None:
        return False
    is_new = trail.origins.pop(network, NO_TIME) <= since
    if is_new:
        recent = [(name, time) for name, time in trail.origins.items() if time > since]
        trail.origins = dict(recent[-MOST_ORIGINS - 1 :])
    trail.origins[network] = message.time
    is_due = abs(message.time - trail.origins_signed) >= _BETWEEN_SIGNS
    if is_sign := is_new and is_due and len(trail.origins) > MOST_ORIGINS:
        trail.origins_signed = message.time
    return is_sign


@lru_cache(maxsize=4096)
def _network(origin: str) -> int | None:
    """None if it is no address: producers may name their own machines under that key."""
    if not (origin := client_origin(origin)):
        return None
    if ":" in origin:  # an IPv6 host changes the second half of its address at will
        origin = str(ipaddress.IPv6Network((origin, 64), strict=False))
    return zlib.crc32(origin.encode()) >> 8

"""The stored blocks, and the releases that ended earlier ones."""

from collections.abc import Collection, Mapping
from typing import Any, Literal, TypedDict, TypeVar

import msgspec

from stream_app.clock import SECOND, rfc3339
from stream_app.errors import InputError
from stream_app.reading.ids import normalise_id
from stream_app.reading.mail.naming import account_of, is_among, with_origins
from stream_app.settings import Settings
from stream_app.spam.budget import SPAN
from stream_app.spam.headroom import Pardon
from stream_app.spam.reputation import PROBATION
from stream_app.stores.controls import Controls

_BLOCKS, _PARDONS = "blocks", "pardons"
_FORGOTTEN = "(forgotten)"

T = TypeVar("T")
Cause = Literal["alert", "policy", "operator"]


class Listed(TypedDict):
    """A block as `hopwatch blocked list` and the API give it."""

    sender: str
    time: str
    until: str | None
    by: Cause
    reason: str
    alert: Mapping[str, Any] | None


class Block(msgspec.Struct, frozen=True):
    sender: str
    time: int
    by: Cause
    reason: str
    until: int | None = None
    """By the clock, whereas the `time` of an alert's block is event time."""
    alert: Mapping[str, Any] | None = None
    from_old_mail: bool = False
    """It stands only if the input ends soon after its alert."""

    def listed(self) -> Listed:
        until = None if self.until is None else rfc3339(self.until)
        return Listed(
            sender=self.sender,
            time=rfc3339(self.time),
            until=until,
            by=self.by,
            reason=self.reason,
            alert=self.alert,
        )

    def has_run_out(self, now: int) -> bool:
        return self.until is not None and self.until <= now

    def gives_way_to(self, other: "Block") -> bool:
        return self.from_old_mail and other.time > self.time

    def is_ended_by(self, pardon: Pardon | None) -> bool:
        return pardon is not None and self.time <= pardon.time


def pardon_after(block: Block, earlier: Pardon | None) -> Pardon:
    """Nobody has looked into it, so those whom the sender tried to reach stay strangers."""
    since = block.time - SPAN
    if earlier and earlier.tried_since is not None and block.time - earlier.time < PROBATION:
        since = earlier.tried_since
    return Pardon(max(block.until or 0, block.time), False, since, block.time)


class Blocks:
    """A release voids every block up to its time, so the two need no lock between them: a block
    that is written again after its release, as it is after a crash, stays void.
    """

    def __init__(self, controls: Controls) -> None:
        self._controls = controls

    def read(self) -> tuple[dict[str, Block], dict[str, Pardon]]:
        """The blocks that have not been released, and each sender's last release."""
        blocks = [_decode(value, Block) for value in self._controls.read(_BLOCKS).values()]
        pardons = {s: _decode(value, Pardon) for s, value in self._controls.read(_PARDONS).items()}
        standing = (block for block in blocks if not block.is_ended_by(pardons.get(block.sender)))
        return {block.sender: block for block in standing}, pardons

    def in_force(self, now: int) -> list[Block]:
        """Newest first."""
        blocks = (one for one in self.read()[0].values() if not one.has_run_out(now))
        return sorted(blocks, key=lambda block: (-block.time, block.sender))

    def place(self, block: Block) -> bool:
        """Returns whether the sender was free till now. A block that stands only gains evidence."""
        stored, pardon = (self._controls.get(table, block.sender) for table in (_BLOCKS, _PARDONS))
        released = _decode(pardon, Pardon) if pardon else None
        if block.is_ended_by(released):
            return False
        before = _decode(stored, Block) if stored else None
        if before is None or before.is_ended_by(released) or before.gives_way_to(block):
            self.rewrite(block)
            return True
        if block.alert and not before.alert:
            self.rewrite(msgspec.structs.replace(before, alert=block.alert))
        return False

    def rewrite(self, block: Block) -> None:
        self._controls.put(_BLOCKS, block.sender, msgspec.json.encode(block))

    def release(self, block: Block, now: int, not_spam: bool = False) -> None:
        self._pardon(block.sender, Pardon(max(now, block.time), not_spam, None, block.time))

    def lapse(self, block: Block, earlier: Pardon | None) -> None:
        self._pardon(block.sender, pardon_after(block, earlier))

    def _pardon(self, sender: str, pardon: Pardon) -> None:
        self._controls.put(_PARDONS, sender, msgspec.json.encode(pardon))
        self.withdraw(sender)

    def withdraw(self, sender: str) -> None:
        """As if it had never been placed."""
        self._controls.drop(_BLOCKS, sender)

    def drop_pardon(self, sender: str) -> None:
        self._controls.drop(_PARDONS, sender)

    def named(self, name: str, now: int) -> Block:
        """The block in force on that account. A login may be given without its domain."""
        name, blocks = normalise_id(name), self.in_force(now)
        found = [block for block in blocks if block.sender == name]
        login = account_of(name, ())
        found = found or [block for block in blocks if block.sender == login]
        found = found or [one for one in blocks if one.sender.rpartition("@")[0] == name.lower()]
        if len(found) > 1:
            raise InputError(f"{name!r} could be {' or '.join(block.sender for block in found)}")
        if not found:
            raise NotBlockedError(f"{name!r} is not blocked")
        return found[0]

    def forget(self, ids: Collection[str]) -> None:
        """Their blocks, releases and exemptions go, and their names in the evidence of others."""
        for stored in self._controls.read(_BLOCKS).values():
            block = _decode(stored, Block)
            if block.sender in ids:
                self.withdraw(block.sender)
            elif block.alert and (alert := redacted(block.alert, ids)) != block.alert:
                self.rewrite(msgspec.structs.replace(block, alert=alert))
        for sender in self._controls.read(_PARDONS).keys() & set(ids):
            self.drop_pardon(sender)
        self._controls.exempt(remove=list(ids))


class NotBlockedError(InputError):
    pass


def end_of(settings: Settings, now: int) -> int | None:
    """When a block that begins now runs out."""
    return None if settings.block_for is None else now + round(settings.block_for * SECOND)


def redacted(alert: Mapping[str, Any], ids: Collection[str]) -> dict[str, Any]:
    """The alert with a placeholder wherever it lists one of these ids."""
    gone = set(with_origins(ids))
    lists = {
        key: [_FORGOTTEN if is_among(name, gone) else name for name in alert[key]]
        for key in alert.keys() & {"sample", "claimed_senders", "origins"}
    }
    return {**alert, **lists}


def _decode(value: bytes, kind: type[T]) -> T:
    return msgspec.json.decode(value, type=kind)

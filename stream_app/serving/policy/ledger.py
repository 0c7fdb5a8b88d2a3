"""The outside recipients that each account was lately asked about, until the graph has them.

A verdict that follows the events comes too late for a thief, so the policy service counts ahead.
"""

import threading
from collections import OrderedDict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from stream_app.clock import SECOND
from stream_app.spam.budget import SPAN
from stream_app.stores.redis import RedisStore
from stream_app.stores.redis.line import Command, ask_all
from stream_app.stores.tables import field_of

_IDLE_SECONDS = 600
_COUNT = b"count"
_MOST_HEARD = 50_000

Pair = tuple[int, int]
"""An account and an outsider."""


class Ledger(Protocol):
    """Accounts and recipients are vertex keys. An account that is idle for a while starts anew."""

    def enter(self, account: int, recipient: int, now: int, lasting: bool) -> int:
        """Returns how many entries the account has made, struck ones and repeats included.

        They are `lasting`, for the budget's day, where the graph will never count them.
        """

    def hear(self, pairs: Sequence[Pair], now: int) -> None:
        """These outsiders have written to these accounts, which may answer at once."""

    def has_heard(self, pairs: Sequence[Pair], now: int) -> list[bool]: ...

    def entries(self, account: int) -> dict[int, int]:
        """The time of each recipient's last entry."""

    def strike(self, account: int, recipients: Collection[int]) -> None: ...


class RedisLedger:
    """Shared by all workers, since Postfix may ask them in turn."""

    def __init__(self, store: RedisStore) -> None:
        self._store = store

    def enter(self, account: int, recipient: int, now: int, lasting: bool) -> int:
        key = self._key(account)
        _, count, _ = self._ask(
            ("HSET", key, field_of(recipient), now),
            ("HINCRBY", key, _COUNT, 1),
            ("EXPIRE", key, _life(lasting) // SECOND),
        )
        return int(count)

    def hear(self, pairs: Sequence[Pair], now: int) -> None:
        key = self._heard_keys(now)[0]
        entries = (part for field in _fields(pairs) for part in (field, b""))
        self._ask(("HSET", key, *entries), ("EXPIRE", key, 2 * _IDLE_SECONDS))

    def has_heard(self, pairs: Sequence[Pair], now: int) -> list[bool]:
        asked: list[Command] = [("HMGET", key, *_fields(pairs)) for key in self._heard_keys(now)]
        found = self._ask(*asked)
        return [both != (None, None) for both in zip(*found, strict=True)]

    def entries(self, account: int) -> dict[int, int]:
        with self._store.translated():
            found = self._store.client.hgetall(self._key(account))
        found.pop(_COUNT, None)
        return {int.from_bytes(key, "little"): int(time) for key, time in found.items()}

    def strike(self, account: int, recipients: Collection[int]) -> None:
        if recipients:
            with self._store.translated():
                self._store.client.hdel(self._key(account), *map(field_of, recipients))

    def _ask(self, *commands: Command) -> list[Any]:
        with self._store.translated():
            return ask_all(self._store.client, commands)

    def _key(self, account: int) -> str:
        return self._store.key(f"asked:{account:016x}")

    def _heard_keys(self, now: int) -> list[str]:
        """Of this span of time and the last, so that a busy site's expire too."""
        return [self._store.key(f"heard:{now // _life(False) - age}") for age in (0, 1)]


def _fields(pairs: Sequence[Pair]) -> list[bytes]:
    return [field_of(account) + field_of(outsider) for account, outsider in pairs]


def _life(lasting: bool) -> int:
    return SPAN if lasting else _IDLE_SECONDS * SECOND


@dataclass
class _Page:
    count: int = 0
    until: int = 0
    entries: dict[int, int] = field(default_factory=dict)


class MemoryLedger:
    def __init__(self) -> None:
        self._pages: dict[int, _Page] = {}
        self._heard: OrderedDict[Pair, None] = OrderedDict()
        self._tidied = 0
        self._lock = threading.Lock()

    def enter(self, account: int, recipient: int, now: int, lasting: bool) -> int:
        with self._lock:
            if abs(now - self._tidied) > 10 * SECOND:
                self._pages = {key: page for key, page in self._pages.items() if page.until > now}
                self._tidied = now
            page = self._pages.setdefault(account, _Page())
            page.entries[recipient], page.until = now, now + _life(lasting)
            page.count += 1
            return page.count

    def hear(self, pairs: Sequence[Pair], now: int) -> None:
        with self._lock:
            self._heard.update(dict.fromkeys(pairs))
            while len(self._heard) > _MOST_HEARD:
                self._heard.popitem(last=False)

    def has_heard(self, pairs: Sequence[Pair], now: int) -> list[bool]:
        return [pair in self._heard for pair in pairs]

    def entries(self, account: int) -> dict[int, int]:
        with self._lock:
            return self._pages.get(account, _Page()).entries.copy()

    def strike(self, account: int, recipients: Collection[int]) -> None:
        with self._lock:
            entries = self._pages.get(account, _Page()).entries
            for recipient in recipients:
                entries.pop(recipient, None)

"""The outside recipients that each account was lately asked about, until the graph has them.

A verdict that follows the events comes too late for a thief, so the policy service counts ahead.
"""

import threading
from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Protocol

from stream_app.clock import SECOND
from stream_app.stores.redis import RedisStore
from stream_app.stores.tables import field_of

_IDLE_SECONDS = 600
_COUNT = b"count"


class Ledger(Protocol):
    """Accounts and recipients are vertex keys. An account that is idle for a while starts anew."""

    def enter(self, account: int, recipient: int, now: int) -> int:
        """Returns how many entries the account has made, struck ones and repeats included."""

    def entries(self, account: int) -> dict[int, int]:
        """The time of each recipient's last entry."""

    def strike(self, account: int, recipients: Collection[int]) -> None: ...


class RedisLedger:
    """Shared by all workers, since Postfix may ask them in turn."""

    def __init__(self, store: RedisStore) -> None:
        self._store = store

    def enter(self, account: int, recipient: int, now: int) -> int:
        key = self._key(account)
        with self._store.translated(), self._store.client.pipeline(transaction=False) as pipeline:
            pipeline.hset(key, field_of(recipient), now)
            pipeline.hincrby(key, _COUNT, 1)
            pipeline.expire(key, _IDLE_SECONDS)
            return int(pipeline.execute()[1])

    def entries(self, account: int) -> dict[int, int]:
        with self._store.translated():
            found = self._store.client.hgetall(self._key(account))
        found.pop(_COUNT, None)
        return {int.from_bytes(key, "little"): int(time) for key, time in found.items()}

    def strike(self, account: int, recipients: Collection[int]) -> None:
        if recipients:
            with self._store.translated():
                self._store.client.hdel(self._key(account), *map(field_of, recipients))

    def _key(self, account: int) -> str:
        return self._store.key(f"asked:{account:016x}")


@dataclass
class _Page:
    count: int = 0
    last: int = 0
    entries: dict[int, int] = field(default_factory=dict)


class MemoryLedger:
    def __init__(self) -> None:
        self._pages: OrderedDict[int, _Page] = OrderedDict()
        self._lock = threading.Lock()

    def enter(self, account: int, recipient: int, now: int) -> int:
        with self._lock:
            pages = self._pages
            while pages and now - next(iter(pages.values())).last > _IDLE_SECONDS * SECOND:
                pages.popitem(last=False)
            pages[account] = page = pages.pop(account, None) or _Page()
            page.entries[recipient] = page.last = now
            page.count += 1
            return page.count

    def entries(self, account: int) -> dict[int, int]:
        with self._lock:
            return self._pages.get(account, _Page()).entries.copy()

    def strike(self, account: int, recipients: Collection[int]) -> None:
        with self._lock:
            entries = self._pages.get(account, _Page()).entries
            for recipient in recipients:
                entries.pop(recipient, None)

"""The keys under one prefix, and reads of the partitions' tables that are whole or fail."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from typing import Any

import numpy as np

from sketches.graph.arrays import distinct
from stream_app.settings import Settings
from stream_app.stores.redis.clients import Address
from stream_app.stores.redis.connections import within
from stream_app.stores.redis.errors import CLIENT_ERRORS, RedisUnavailableError, explained
from stream_app.stores.redis.fences import Fence
from stream_app.stores.redis.line import Command, ask_all, line_to, server_of
from stream_app.stores.redis.steps import REMOVED, clearings_of

_FIELDS_A_FETCH = 5000
_FIELDS_A_SCAN = 2000
_LARGEST_TRANSACTION = 64 << 20


class RedisStore:
    """Safe to share between threads.

    With a `timeout`, connecting and each `translated` block give up after about that many seconds.

    A failover or a restart can take back checkpoints. A read that finds a partition older than an
    earlier one did fails, so that no answer is made of both; the reads after it see what is left.
    """

    client: Any = None

    def __init__(self, settings: Settings, timeout: float | None = None) -> None:
        self._address = address = Address(settings)
        self.place, self._prefix, self.timeout = address.place, settings.prefix, timeout
        self.transaction_bytes = _LARGEST_TRANSACTION
        """The most that one transaction holds. A lease lowers it if Redis takes less."""
        self.loss: str | None = None
        """What Redis has lost of all that was read here, if anything."""
        self._fences: dict[int, bytes | None] = {}
        self._noting = threading.Lock()
        with self.translated():
            self.client = address.connect()

    def close(self) -> None:
        self.client.close()

    def key(self, name: str, part: int | None = None) -> str:
        """A partition's keys share a hash tag, so that one transaction can write them all."""
        return f"{self._prefix}:{name}" if part is None else f"{self._prefix}:{{{part}}}:{name}"

    @contextmanager
    def translated(self) -> Iterator[None]:
        """Turn the client's errors into one line that names the address and no password."""
        try:
            with within(self.timeout):
                yield
        except CLIENT_ERRORS as error:
            self._address.look_again(self.client, error)
            raise explained(error, self.place, self._prefix) from None

    def manifest(self) -> bytes | None:
        with self.translated():
            manifest: bytes | None = self.client.get(self.key("manifest"))
        return manifest

    def offer_manifest(self, manifest: bytes) -> None:
        """Store it unless there is one."""
        if self.manifest() is None:
            with self.translated():
                self.client.set(self.key("manifest"), manifest, nx=True)

    def owners(self, parts: int) -> list[str | None]:
        """The worker that lately announced each partition."""
        with self.translated():
            names = [self.client.get(self.key("owner", part)) for part in range(parts)]
        return [name and name.decode() for name in names]

    def fetch(
        self, table: str, fields: Mapping[int, Sequence[bytes]]
    ) -> dict[int, list[bytes | None]]:
        starts = {part: range(0, len(some), _FIELDS_A_FETCH) for part, some in fields.items()}
        asked = {part: self._fences.get(part) for part in fields if starts[part]}
        commands: list[Command] = []
        for part in asked:
            key, some = self.key(table, part), fields[part]
            commands += (("HMGET", key, *some[at : at + _FIELDS_A_FETCH]) for at in starts[part])
            commands.append(("GET", self.key("fence", part)))
        with self.translated():
            replies = iter(ask_all(self.client, commands) if commands else ())
        found: dict[int, list[bytes | None]] = {part: [] for part in fields}
        for part, earlier in asked.items():
            found[part] += chain.from_iterable(islice(replies, len(starts[part])))
            self._note(part, earlier, next(replies))
        return found

    def scan(self, part: int, table: str) -> Iterator[dict[bytes, bytes]]:
        """One connection keeps the cursor on its server. A proxy may change servers behind it,
        so the fields are counted too: no more may be missing than were dropped meanwhile.
        """
        key, fence = self.key(table, part), self.key("fence", part)
        removals = "HMGET", self.key(REMOVED, part), table, clearings_of(table)
        with ExitStack() as stack:
            with self.translated():
                line = stack.enter_context(line_to(server_of(self.client, fence)))
                (dropped, clearings), length = line.ask(removals, ("HLEN", key))
            cursor, seen = None, []
            while cursor != b"0":
                earlier = self._fences.get(part)
                with self.translated():
                    step = "HSCAN", key, cursor or 0, "COUNT", _FIELDS_A_SCAN
                    (cursor, flat), removed, now = line.ask(step, removals, ("GET", fence))
                self._note(part, earlier, now)
                if removed[1] != clearings:
                    raise self._broken(part, table, "it was made anew")
                piece = dict(zip(flat[::2], flat[1::2], strict=True))
                seen.append(np.fromiter(map(hash, piece), np.int64, len(piece)))
                yield piece
        count = len(distinct(np.concatenate(seen)))
        if count < length - (int(removed[0] or 0) - int(dropped or 0)):
            raise self._broken(part, table, f"only {count:,} of its {length:,} fields came")

    def _broken(self, part: int, table: str, cause: str) -> RedisUnavailableError:
        return RedisUnavailableError(
            f"{self.place} changed while {self.key(table, part)} was read: {cause}. Try again"
        )

    def _note(self, part: int, earlier: bytes | None, now: bytes | None) -> None:
        """`earlier` was known before `now` was asked for. Other threads may have read since."""
        if now == earlier:
            return
        fence = Fence.parse(now)
        with self._noting:
            if not fence.follows(Fence.parse(earlier)):
                self._fences.clear()
                self.loss = f"{self.place} has lost checkpoints of partition {part}"
                raise RedisUnavailableError(f"{self.loss} since they were read")
            if fence.follows(Fence.parse(self._fences.get(part))):
                self._fences[part] = now

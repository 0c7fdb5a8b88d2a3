"""The right to write one partition, and the transactions that write it."""

import logging
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import msgspec
import redis

from stream_app.stores.redis.errors import FencedError, RedisUnavailableError
from stream_app.stores.redis.fences import Fence
from stream_app.stores.redis.line import Command, Line, line_to, server_of
from stream_app.stores.redis.steps import (
    PIECE_BYTES,
    PLAN,
    SEALED,
    STAGED,
    Piece,
    Plan,
    Step,
    Steps,
    size_of,
)
from stream_app.stores.redis.store import RedisStore
from stream_app.stores.tables import Changes

_SMALLEST_LIMIT = 2 * PIECE_BYTES
"""Well below 1 MB, the least that Redis's limits can be set to."""

_log = logging.getLogger("hopwatch")


class _Transaction(NamedTuple):
    """`reaches` is the number of steps that are done after it, or None if all are."""

    steps: Sequence[Step]
    reaches: int | None

    @property
    def size(self) -> int:
        return sum(step.size for step in self.steps)

    def commands(self) -> Iterable[Command]:
        return chain.from_iterable(step.commands() for step in self.steps)


@dataclass
class _CutError(Exception):
    """Redis hung up on a transaction of that size, which began at that fence."""

    fence: Fence
    size: int
    again: bool
    """Once may be a failover."""


class Lease:
    """Taking it ends the lease of any former owner, and settles what that left half written.

    Every transaction checks the fence and moves it on, so a write also fails if Redis has come
    back with older data. So it does once the store has read that *any* partition has lost data:
    what this one has concluded from that partition may be false.
    """

    def __init__(self, store: RedisStore, part: int) -> None:
        self.store, self.part = store, part
        self._key = store.key("fence", part)
        self._steps = Steps(partial(store.key, part=part))
        self._refuse_after_a_loss()
        with store.translated(), line_to(server_of(store.client, self._key)) as line:
            self._fence = self._begin(line).taken_by(uuid.uuid4().hex[:16])
            line.execute([("SET", self._key, self._fence.dump())])
        self._settle()

    def verify(self) -> None:
        """Safe beside a `commit` in another thread, which may or may not have landed."""
        ours = self._fence
        with self.store.translated():
            found = Fence.parse(self.store.client.get(self._key))
        self._expect(found, ours)

    def announce(self, worker: str) -> None:
        """Verify, and for a few seconds tell `status` who owns the partition."""
        self.verify()
        with self.store.translated():
            self.store.client.set(self.store.key("owner", self.part), worker, ex=10)

    def commit(self, changes: Changes) -> None:
        """Write a checkpoint, whole or not at all. After an error, call again with the same one."""
        whole = Step(size_of(changes), lambda: self._commands(changes))
        steps = cache(lambda: self._steps.in_steps(changes))

        def next_after(done: int) -> _Transaction:
            if not done and whole.size <= self.store.transaction_bytes:
                return _Transaction([whole], None)
            return self._next_of(steps(), done)

        self._write(next_after)

    def _commands(self, changes: Changes) -> Iterator[Command]:
        return self._steps.at_once(changes)

    def _settle(self) -> None:
        plan, sealed = self._staged(PLAN), self._staged(SEALED)
        if plan:
            staged = msgspec.msgpack.decode(plan, type=Plan)
            steps = self._steps.discarding(staged)
            if sealed:
                steps = self._steps.applying(staged, self._piece, [PIECE_BYTES] * staged.count)
            self._write(partial(self._next_of, steps))

    def _staged(self, field: bytes | int) -> bytes | None:
        with self.store.translated():
            found: list[bytes | None] = self.store.client.hmget(
                self.store.key(STAGED, self.part), [field]
            )
        return found[0]

    def _piece(self, number: int) -> Piece | None:
        stored = self._staged(number)
        return msgspec.msgpack.decode(stored, type=Piece) if stored else None

    def _next_of(self, steps: Sequence[Step], done: int) -> _Transaction:
        stop, room = done + 1, self.store.transaction_bytes - steps[done].size
        while stop < len(steps) and (room := room - steps[stop].size) >= 0:
            stop += 1
        return _Transaction(steps[done:stop], stop if stop < len(steps) else None)

    def _write(self, next_after: Callable[[int], _Transaction]) -> None:
        """The fence says how many steps are done, whatever replies or writes were lost."""
        serial, cut = self._fence.latest.serial, None
        while self._fence.latest.serial == serial:
            try:
                with self.store.translated():
                    self._transact(next_after, cut)
                cut = None
            except _CutError as error:
                cut = error

    def _transact(self, next_after: Callable[[int], _Transaction], cut: _CutError | None) -> None:
        serial = self._fence.latest.serial
        with line_to(server_of(self.store.client, self._key)) as line:
            found = self._begin(line)
            self._expect(found, self._fence)
            if found.latest.serial > serial:  # it was written, and only the reply was lost
                line.execute([])
                self._fence = found
                return
            if cut and cut.again and cut.fence == found:
                self._lower_limit(cut.size)
            transaction = next_after(found.latest.step)
            done = transaction.reaches
            after = found.at(serial + 1) if done is None else found.at(serial, done)
            try:
                line.execute([*transaction.commands(), ("SET", self._key, after.dump())])
            except redis.RedisError as error:
                if transaction.size > _SMALLEST_LIMIT and _hung_up(error):
                    raise _CutError(found, transaction.size, cut is not None) from None
                raise
            self._fence = after

    def _lower_limit(self, refused: int) -> None:
        """Redis is up, and hangs up on a transaction: it says no more of one that is too large.

        Its limits cannot be asked for without a permission that few users have.
        """
        if self.store.transaction_bytes == _SMALLEST_LIMIT:
            raise RedisUnavailableError(
                f"{self.store.place} hangs up on one value of {refused:,} bytes: raise its "
                "client-query-buffer-limit and proto-max-bulk-len"
            )
        limit = min(self.store.transaction_bytes, refused) // 4
        self.store.transaction_bytes = max(limit, _SMALLEST_LIMIT)
        _log.warning(
            "%s hung up on a transaction of %d KB; from now on they hold at most %d KB",
            self.store.place,
            refused >> 10,
            self.store.transaction_bytes >> 10,
        )

    def _begin(self, line: Line) -> Fence:
        """A round trip of its own: after a MULTI that is refused, writes would go in unfenced."""
        _, stored, _ = line.ask(("WATCH", self._key), ("GET", self._key), ("MULTI",))
        return Fence.parse(stored)

    def _expect(self, found: Fence, ours: Fence) -> None:
        if found.latest.owner != ours.latest.owner or not found.follows(ours):
            raise FencedError(
                f"{self.store.place} no longer holds this worker's last checkpoint of partition "
                f"{self.part}: another worker has taken it, or Redis has lost data"
            )
        self._refuse_after_a_loss()

    def _refuse_after_a_loss(self) -> None:
        if self.store.loss:
            raise FencedError(self.store.loss)


def _hung_up(error: redis.RedisError) -> bool:
    return type(error) is redis.ConnectionError or "Protocol error" in str(error)

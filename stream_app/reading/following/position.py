"""A follower's place in a log, with all that it remembers."""

from collections.abc import Iterable, Sequence
from typing import Self

import msgspec

from stream_app.errors import InputError
from stream_app.reading.following.rotation import Mark
from stream_app.reading.mail.memory import LogMemory, Message
from stream_app.reading.mail.naming import origin_id
from stream_app.reading.mail.site import Row, Site

VERSION = 2


class Position(msgspec.Struct):
    """All that a restart needs in order to go on as if it had never stopped."""

    mark: Mark | None = None
    memory: LogMemory = msgspec.field(default_factory=LogMemory)
    held: list[Row] = []
    """Events that wait for earlier ones, in time order."""

    def to_json(self) -> bytes:
        return msgspec.json.encode({"version": VERSION, "position": self})

    @classmethod
    def from_json(cls, data: bytes | str, name: str = "the position") -> Self:
        try:
            stored = msgspec.json.decode(data, type=_Stored)
            if stored.version > VERSION:
                raise InputError(f"{name} was written by a newer hopwatch; upgrade this one")
            if stored.version == VERSION:
                return msgspec.json.decode(stored.position, type=cls)
            first = msgspec.json.decode(stored.position, type=_FirstPosition)
        except (msgspec.MsgspecError, ValueError) as error:
            raise InputError(
                f"{name} is damaged ({error}); delete it to read the log from its top"
            ) from None
        return cls(first.mark, first.memory.migrated())

    @property
    def earliest_held(self) -> int | None:
        """The first time among the events that are known and have yet to be given out."""
        times = [self.memory.queue[key].time for key in self.memory.waiting]
        return min(times + [row.time for row in self.held[:1]], default=None)

    def local_domains(self, given: Sequence[str] = ()) -> tuple[str, ...]:
        """Those given, or else those that the log's deliveries have shown."""
        return Site(self.memory.site, given).domains

    def forget(self, ids: Iterable[str]) -> None:
        """Remove those ids from all that is remembered, with their mail that is in flight."""
        gone = set(ids)
        self.memory.forget(gone)
        self.held = [
            row._replace(
                claimed="" if row.claimed in gone else row.claimed,
                origin="" if origin_id(row.origin) in gone else row.origin,
            )
            for row in self.held
            if row.sender not in gone and row.recipient not in gone
        ]


class _Stored(msgspec.Struct):
    version: int
    position: msgspec.Raw = msgspec.Raw(b"null")


class _FirstMemory(msgspec.Struct):
    queue: dict[str, tuple[str, str | None, set[str]]] = {}
    """By host and queue id: a time as the log spelt it, the account, and recipients counted."""
    counted: dict[int, None] = {}

    def migrated(self) -> LogMemory:
        memory = LogMemory(counted=self.counted)
        for name, (_, sender, recipients) in self.queue.items():
            host, _, id = name.rpartition(" ")
            key = name if id in memory.queue else id
            memory.serial += 1
            # Its next delivery gives its time, by the delay.
            message = Message(key, host or "localhost", _UNDATED, memory.serial, old=True)
            message.sender, message.counted = sender, recipients
            memory.queue[key] = message
        return memory


_UNDATED = 2**62


class _FirstPosition(msgspec.Struct):
    mark: Mark | None = None
    memory: _FirstMemory = msgspec.field(default_factory=_FirstMemory)

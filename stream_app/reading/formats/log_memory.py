"""What a mail log's reader must remember between lines, between files and across a restart."""

from itertools import islice
from typing import Any

import msgspec


class Message(msgspec.Struct, array_like=True):
    """A message in Postfix's queue. `sender` is None until known, and empty for a bounce."""

    time: str
    sender: str | None = None
    recipients: set[str] = set()


class LogMemory(msgspec.Struct):
    queue: dict[str, Message] = {}
    """Postfix's messages by host and queue id, oldest first."""
    counted: dict[int, None] = {}
    """Digests of the (message, recipient) pairs that Exchange has logged, oldest first."""
    capacity: int = 300_000

    def trim(self) -> None:
        """Forget the oldest, so that memory does not grow with the length of the log."""
        tables: list[dict[Any, Any]] = [self.queue, self.counted]
        for table, room in zip(tables, (self.capacity // 3, self.capacity), strict=True):
            for key in list(islice(table, max(len(table) - room, 0))):
                del table[key]

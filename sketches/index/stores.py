"""Where a neighbour index keeps its exact edges."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Protocol, TypeVar

T = TypeVar("T")

Edge = tuple[str, str]
"""A sender and a recipient."""


class EdgeStore(Protocol):
    """A set of directed edges. Every method takes a whole batch, to spare round trips."""

    def add(self, edges: Sequence[Edge]) -> None:
        """Store those of the edges that are not stored yet."""

    def delete(self, edges: Sequence[Edge]) -> None:
        """Remove those of the edges that are stored."""

    def contains(self, edges: Sequence[Edge]) -> list[bool]:
        """Whether each edge is stored."""

    def edges(self, senders: Sequence[str] | None = None) -> Iterator[Edge]:
        """Stream the edges of these senders, or of all, in any order."""


class MemoryStore:
    """Edges in Python sets."""

    def __init__(self) -> None:
        self._recipients: dict[str, set[str]] = {}

    def add(self, edges: Sequence[Edge]) -> None:
        for sender, recipient in edges:
            self._recipients.setdefault(sender, set()).add(recipient)

    def delete(self, edges: Sequence[Edge]) -> None:
        for sender, recipient in edges:
            if sender in self._recipients:
                self._recipients[sender].discard(recipient)
                if not self._recipients[sender]:
                    del self._recipients[sender]

    def contains(self, edges: Sequence[Edge]) -> list[bool]:
        return [recipient in self._recipients.get(sender, ()) for sender, recipient in edges]

    def edges(self, senders: Sequence[str] | None = None) -> Iterator[Edge]:
        for sender in self._recipients if senders is None else senders:
            for recipient in self._recipients.get(sender, ()):
                yield sender, recipient


def batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """As `itertools.batched`, which Python 3.11 lacks."""
    stream = iter(items)
    while batch := list(islice(stream, size)):
        yield batch

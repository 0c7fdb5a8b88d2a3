"""The exact directed edges that touch one part of a graph, each with its lifetime."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sketches.graph.arrays import Marks, grown
from sketches.graph.compiled import AHEAD, Bools, Bytes, Ints, Rows, Words, kernel, prefetch
from sketches.graph.keytable import MISSING, KeyTable
from sketches.graph.lists import Lists
from sketches.graph.vertices import Vertices

NEVER = 2**63 - 1
SINCE, UNTIL = 0, 1

Stamps = NDArray[np.uint32]

_AT_ONCE = 1 << 18


class Applied(NamedTuple):
    """The edge of each event (MISSING if it deletes what never was), and those that are new."""

    edges: Rows
    new: Rows


class Facts(NamedTuple):
    """All that is known of some edges besides their ends, as `Edges` describes it."""

    since: Ints
    until: Ints
    seen: Stamps
    marks: Bytes

    @property
    def lives(self) -> Ints:
        return _side_by_side(self.since, self.until)

    def pick(self, which: Bools | Ints) -> Self:
        return type(self)(self.since[which], self.until[which], self.seen[which], self.marks[which])


def pair_keys(senders: Rows, recipients: Rows) -> Words:
    """Two refs side by side in one word."""
    pairs = np.empty((len(senders), 2), np.int32)
    pairs[:, 0], pairs[:, 1] = senders, recipients
    return pairs.view(np.uint64).ravel()


def spans(start: int, stop: int) -> Iterator[Rows]:
    """The numbers of a range, so few at a time that arrays made from them stay small."""
    for first in range(start, stop, _AT_ONCE):
        yield np.arange(first, min(first + _AT_ONCE, stop), dtype=np.int32)


class Edges:
    """Edges are numbered as they are added, and stay listed when deleted.

    `since[e]` is when edge e was first seen, `seen[e]` the highest stamp among its messages (0 if
    one had none), and `marks[e]` a byte for the caller. An edge that is seen again after its
    deletion counts as never deleted. `out` and `into` list the edges of each own vertex in order
    of appearance, and `live` counts the undeleted ones with an own sender.
    """

    def __init__(self, vertices: Vertices) -> None:
        self.vertices = vertices
        self.out, self.into = Lists(), Lists()
        self.since = np.zeros(0, np.int64)
        self.seen = np.zeros(0, np.uint32)
        self.marks = np.zeros(0, np.uint8)
        self.live = 0
        self._pairs = KeyTable()
        # NEVER ^ the time of deletion. Most graphs have none, and then it stays empty.
        self._deleted = np.zeros(0, np.int64)
        self._changed, self._taken = Marks(), 0

    def __len__(self) -> int:
        return len(self._pairs)

    @property
    def ends(self) -> Rows:
        """Shape (edges, 2): the refs of sender and recipient."""
        return self._pairs.keys.view(np.int32).reshape(-1, 2)

    def ends_of(self, edges: Rows) -> tuple[Rows, Rows]:
        ends = self._pairs.keys.take(edges).view(np.int32)
        return ends[0::2].copy(), ends[1::2].copy()

    def apply(
        self, senders: Rows, recipients: Rows, times: Ints, delete: Bools, stamps: Stamps
    ) -> Applied:
        """Add and delete edges, in the order given."""
        pairs = pair_keys(senders, recipients)
        before, deleting = len(self), bool(delete.any())
        if deleting:
            self._pairs.add(pairs[~delete])
            edges = self._pairs.find(pairs)
        else:
            edges = self._pairs.add(pairs)
        self._make_room(deleting)
        self.since[before : len(self)] = NEVER
        changed, gained = _live(
            self.since, self._deleted, self.seen, edges, senders, times, delete, stamps
        )
        self.live += gained
        self.touch(changed)
        new = np.arange(before, len(self), dtype=np.int32)
        self._list(new)
        return Applied(edges, new)

    def restore(self, senders: Rows, recipients: Rows, facts: Facts) -> None:
        """Fill an empty graph with edges in any order, perhaps repeated. Then call `complete`."""
        edges = self._pairs.add(pair_keys(senders, recipients))
        gone = facts.until != NEVER
        self._make_room(bool(gone.any()))
        self.since[edges], self.seen[edges] = facts.since, facts.seen
        self.marks[edges] = facts.marks
        self._deleted[edges[gone]] = facts.until[gone] ^ NEVER

    def complete(self) -> None:
        """List the restored edges, in the order of their first times."""
        order = np.argsort(self.since[: len(self)])
        self._list(np.zeros(0, np.int32))
        for some in spans(0, len(self)):
            self._list(order[some].astype(np.int32))
            self.live += int(np.count_nonzero((self.ends_of(some)[0] >= 0) & self.are_live(some)))

    def touch(self, edges: Rows) -> None:
        """Note that something of these edges has changed."""
        self._changed.add(edges[edges < self._taken])

    def take_changes(self) -> tuple[Rows, int]:
        """The edges that have changed since the last call, and how many there were in all then."""
        before, self._taken = self._taken, len(self)
        return self._changed.take(), before

    def find(self, senders: Rows, recipients: Rows) -> Rows:
        """The edge between each pair of refs, or MISSING."""
        return self._pairs.find(pair_keys(senders, recipients))

    def facts(self, edges: Rows) -> Facts:
        return Facts(
            self.since.take(edges),
            self._until(edges),
            self.seen.take(edges),
            self.marks.take(edges),
        )

    def are_live(self, edges: Rows) -> Bools:
        live: Bools = self._until(edges) == NEVER
        return live

    def lives_of(self, edges: Rows) -> Ints:
        """Shape (edges, 2): when each was first seen, and when it was deleted or NEVER."""
        return _side_by_side(self.since[edges], self._until(edges))

    def lifetimes(self, senders: Words, recipients: Words) -> Ints:
        """Shape (pairs, 2), for pairs of keys; NEVER twice where there has been no edge."""
        edges = self.find(self.vertices.find(senders), self.vertices.find(recipients))
        lives = np.full((len(edges), 2), NEVER)
        lives[edges != MISSING] = self.lives_of(edges[edges != MISSING])
        return lives

    def first_contacts(self, edges: Rows) -> Rows:
        """Those of the edges that were not preceded by their reverse."""
        senders, recipients = self.ends_of(edges)
        reverse = self.find(recipients, senders)
        first: Rows = edges[(reverse == MISSING) | (reverse > edges)]
        return first

    def _until(self, edges: Rows) -> Ints:
        return self._deleted[edges] ^ NEVER if len(self._deleted) else np.full(len(edges), NEVER)

    def _make_room(self, deleting: bool) -> None:
        count = len(self)
        self.since, self.seen = grown(self.since, count), grown(self.seen, count)
        self.marks = grown(self.marks, count)
        if deleting or len(self._deleted):
            self._deleted = grown(self._deleted, count)

    def _list(self, edges: Rows) -> None:
        for lists, owners in zip((self.out, self.into), self.ends_of(edges), strict=True):
            lists.reserve(len(self.vertices))
            lists.append(owners, edges)


def _side_by_side(since: Ints, until: Ints) -> Ints:
    lives = np.empty((len(since), 2), np.int64)
    lives[:, SINCE], lives[:, UNTIL] = since, until
    return lives


def alive(lives: Ints, time: int | Ints = NEVER - 1) -> Bools:
    """Which lifetimes cover that time; by default, the present."""
    return (lives[:, SINCE] <= time) & (lives[:, UNTIL] > time)


@kernel
def _live(
    since: Ints,
    deleted: Ints,
    seen: Stamps,
    edges: Rows,
    senders: Rows,
    times: Ints,
    delete: Bools,
    stamps: Stamps,
) -> tuple[Rows, int]:
    changed = np.empty(len(edges), np.int32)
    count = gained = 0
    for i in range(len(edges)):
        if i + AHEAD < len(edges):
            prefetch(since, max(edges[i + AHEAD], 0))
            prefetch(seen, max(edges[i + AHEAD], 0))
        edge = edges[i]
        if edge == MISSING:
            continue
        was_alive = since[edge] != NEVER and (len(deleted) == 0 or deleted[edge] == 0)
        is_stamped = stamps[i] != 0 and (seen[edge] != 0 or since[edge] == NEVER)
        stamp = max(seen[edge], stamps[i]) if is_stamped else 0
        if delete[i] and was_alive:
            deleted[edge] = times[i] ^ NEVER
            gained -= senders[i] >= 0
        elif not delete[i] and (times[i] < since[edge] or stamp != seen[edge] or not was_alive):
            since[edge], seen[edge] = min(since[edge], times[i]), stamp
            if len(deleted):
                deleted[edge] = 0
            gained += senders[i] >= 0 and not was_alive
        else:
            continue
        changed[count] = edge
        count += 1
    return changed[:count], gained

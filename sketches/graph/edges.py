"""The exact directed edges that touch one part of a graph, each with its lifetime."""

from typing import NamedTuple

import numpy as np

from sketches.graph.arrays import grown
from sketches.graph.compiled import AHEAD, Bools, Ints, Rows, Words, kernel, prefetch
from sketches.graph.keytable import MISSING, KeyTable
from sketches.graph.lists import Lists
from sketches.graph.vertices import Vertices

NEVER = 2**63 - 1
SINCE, UNTIL = 0, 1


class Applied(NamedTuple):
    """The edge of each event (MISSING if it deletes what never was), and what that changed."""

    edges: Rows
    new: Rows
    changed: Rows


def pair_keys(senders: Rows, recipients: Rows) -> Words:
    """Two refs side by side in one word."""
    pairs = np.empty((len(senders), 2), np.int32)
    pairs[:, 0], pairs[:, 1] = senders, recipients
    return pairs.view(np.uint64).ravel()


class Edges:
    """Edges are numbered in order of first appearance and stay listed when deleted.

    `lives[e]` is when edge e was first seen and when it was deleted (or NEVER). An edge that
    is seen again after its deletion counts as never deleted. `out` and `into` list the edges
    of each own vertex, and `live` counts the undeleted ones with an own sender.
    """

    def __init__(self, vertices: Vertices) -> None:
        self.vertices = vertices
        self.out, self.into = Lists(), Lists()
        self.lives = np.zeros((0, 2), np.int64)
        self.live = 0
        self._pairs = KeyTable()

    def __len__(self) -> int:
        return len(self._pairs)

    @property
    def ends(self) -> Rows:
        """Shape (edges, 2): the refs of sender and recipient."""
        return self._pairs.keys.view(np.int32).reshape(-1, 2)

    def ends_of(self, edges: Rows) -> tuple[Rows, Rows]:
        ends = self._pairs.keys[edges].view(np.int32)
        return ends[0::2].copy(), ends[1::2].copy()

    def apply(self, senders: Rows, recipients: Rows, times: Ints, delete: Bools) -> Applied:
        """Add and delete edges, in the order given."""
        pairs = pair_keys(senders, recipients)
        before = len(self)
        if delete.any():
            self._pairs.add(pairs[~delete])
            edges = self._pairs.find(pairs)
        else:
            edges = self._pairs.add(pairs)
        self.lives = grown(self.lives, len(self))
        self.lives[before : len(self)] = NEVER
        changed, gained = _live(self.lives, edges, senders, times, delete)
        self.live += gained

        new = np.arange(before, len(self), dtype=np.int32)
        for lists, owners in zip((self.out, self.into), self.ends_of(new), strict=True):
            lists.reserve(len(self.vertices))
            lists.append(owners, new)
        return Applied(edges, new, changed)

    def find(self, senders: Rows, recipients: Rows) -> Rows:
        """The edge between each pair of refs, or MISSING."""
        return self._pairs.find(pair_keys(senders, recipients))

    def lives_of(self, edges: Rows) -> Ints:
        """Shape (edges, 2): when each was first seen, and when it was deleted or NEVER."""
        return self.lives.take(edges, axis=0)

    def lifetimes(self, senders: Words, recipients: Words) -> Ints:
        """Shape (pairs, 2), for pairs of keys; NEVER twice where there has been no edge."""
        edges = self.find(self.vertices.find(senders), self.vertices.find(recipients))
        lives = np.full((len(edges), 2), NEVER)
        lives[edges != MISSING] = self.lives[edges[edges != MISSING]]
        return lives

    def first_contacts(self, edges: Rows) -> Rows:
        """Those of the edges that were not preceded by their reverse."""
        senders, recipients = self.ends_of(edges)
        reverse = self.find(recipients, senders)
        first: Rows = edges[(reverse == MISSING) | (reverse > edges)]
        return first


def alive(lives: Ints, time: int | Ints = NEVER - 1) -> Bools:
    """Which lifetimes cover that time; by default, the present."""
    return (lives[:, SINCE] <= time) & (lives[:, UNTIL] > time)


@kernel
def _live(lives: Ints, edges: Rows, senders: Rows, times: Ints, delete: Bools) -> tuple[Rows, int]:
    changed = np.empty(len(edges), np.int32)
    count = gained = 0
    for i in range(len(edges)):
        if i + AHEAD < len(edges):
            prefetch(lives, 2 * max(edges[i + AHEAD], 0))
        edge = edges[i]
        if edge == MISSING:
            continue
        since, until = lives[edge, SINCE], lives[edge, UNTIL]
        was_alive = since != NEVER and until == NEVER
        if delete[i] and was_alive:
            lives[edge, UNTIL] = times[i]
            gained -= senders[i] >= 0
        elif not delete[i] and (times[i] < since or not was_alive):
            lives[edge, SINCE], lives[edge, UNTIL] = min(since, times[i]), NEVER
            gained += senders[i] >= 0 and not was_alive
        else:
            continue
        changed[count] = edge
        count += 1
    return changed[:count], gained

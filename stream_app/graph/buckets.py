"""Out-edges in small hash buckets, so that one edge of any vertex can be read from the store.

A bucket's field is the sender's key, then `2 ** level + index`. Its value is three words an
edge: the recipient's key and the edge's lifetime. Empty buckets are stored too, so that a
missing one tells a reader that the vertex has moved on to a higher level.
"""

import numpy as np

from sketches.graph.arrays import Ragged, distinct, grown
from sketches.graph.compiled import Ints, Rows, Words, kernel
from sketches.graph.edges import NEVER, Edges
from sketches.graph.lists import Lists
from stream_app.graph.profiles import levels_of
from stream_app.stores.tables import Changes, fields_of

TABLE = "buckets"


def numbers_of(recipients: Words, levels: Ints) -> Ints:
    """The second half of the field under which each recipient is filed."""
    sizes = 1 << levels
    return sizes + ((recipients >> np.uint64(32)).astype(np.int64) & (sizes - 1))


def bucket_fields(senders: Words, numbers: Ints) -> list[bytes]:
    return fields_of(np.column_stack((senders, numbers.astype(np.uint64))))


def look_up(buckets: Ragged, positions: Ints, recipients: Words) -> Ints:
    """The lifetime of each recipient's edge in the bucket at its position."""
    return _look_up(buckets.offsets, buckets.values, positions, recipients.view(np.int64))


class Buckets:
    def __init__(self, edges: Edges) -> None:
        self._edges = edges
        self._lists = Lists()
        self._first = np.zeros(0, np.int64)
        self._sizes = np.zeros(0, np.int64)
        self._used = self._filed = 0

    def save(self, changes: Changes, changed: Rows) -> None:
        vertices = self._edges.vertices
        regrown, old_sizes = self.file()
        rows, numbers = _every_bucket(regrown, old_sizes)
        changes.drop(TABLE, bucket_fields(vertices.keys(rows), numbers))

        rows, numbers = _every_bucket(regrown, self._sizes[regrown])
        _, owners, touched = self._locate(changed)
        rows, numbers = np.append(rows, owners), np.append(numbers, touched)
        rows, numbers = np.divmod(distinct(rows.astype(np.int64) << 32 | numbers), 1 << 32)
        rows = rows.astype(np.int32)
        filed = self._lists.take(self._list_of(rows, numbers))
        recipients = vertices.keys(self._edges.ends_of(filed.values)[1])
        lives = self._edges.lives.take(filed.values, axis=0)
        entries = np.column_stack((recipients.view(np.int64), lives))
        fields = bucket_fields(vertices.keys(rows), numbers)
        changes.put(TABLE, fields, Ragged(3 * filed.offsets, entries.ravel()).to_bytes())

    def file(self) -> tuple[Rows, Ints]:
        """File the new edges. Returns the vertices that got more buckets, and how many they had."""
        new = np.arange(self._filed, len(self._edges), dtype=np.int32)
        self._filed = len(self._edges)
        count = len(self._edges.vertices)
        self._first, self._sizes = grown(self._first, count), grown(self._sizes, count)

        senders = self._edges.ends_of(new)[0]
        rows = distinct(senders[senders >= 0])
        sizes = 1 << levels_of(self._edges.out.lengths(rows))
        outgrown = sizes > self._sizes[rows]
        rows, sizes, old_sizes = rows[outgrown], sizes[outgrown], self._sizes[rows[outgrown]]
        self._first[rows], self._sizes[rows] = self._used + np.cumsum(sizes) - sizes, sizes
        self._used += int(sizes.sum())
        self._lists.reserve(self._used)

        moving = np.append(new[~np.isin(senders, rows)], self._edges.out.take(rows).values)
        edges, owners, numbers = self._locate(moving)
        self._lists.append(self._list_of(owners, numbers), edges)
        return rows, old_sizes

    def _locate(self, edges: Rows) -> tuple[Rows, Rows, Ints]:
        """The edges with an own sender, with that sender and the bucket's number."""
        senders, recipients = self._edges.ends_of(edges)
        own = senders >= 0
        levels = levels_of(self._edges.out.lengths(senders[own]))
        numbers = numbers_of(self._edges.vertices.keys(recipients[own]), levels)
        return edges[own], senders[own], numbers

    def _list_of(self, rows: Rows, numbers: Ints) -> Rows:
        return (self._first[rows] + numbers - self._sizes[rows]).astype(np.int32)


def _every_bucket(rows: Rows, sizes: Ints) -> tuple[Rows, Ints]:
    numbers = np.arange(sizes.sum()) + np.repeat(2 * sizes - np.cumsum(sizes), sizes)
    return np.repeat(rows, sizes), numbers


@kernel
def _look_up(offsets: Ints, words: Ints, positions: Ints, recipients: Ints) -> Ints:
    lives = np.full((len(positions), 2), NEVER)
    for i, position in enumerate(positions):
        for at in range(offsets[position], offsets[position + 1], 3):
            if words[at] == recipients[i]:
                lives[i, 0], lives[i, 1] = words[at + 1], words[at + 2]
    return lives

"""The vertices that a clustering query names."""

import numpy as np

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bytes, Ints, Words, kernel
from sketches.graph.hashing import Ids, keys_of, keys_of_ids


def density(links: int, vertices: int) -> float:
    """The share of the ordered pairs of so many vertices that are linked."""
    return links / (vertices * (vertices - 1)) if vertices > 1 else 0.0


def members(subset: Ids) -> tuple[Words, Ints]:
    """The key of each distinct vertex, and where in the subset it first stands."""
    return _distinct(keys_of_many(subset))


def keys_of_many(ids: Ids) -> Words:
    """As `keys_of_ids`, whose loop over Python objects would cost more than a whole query."""
    if isinstance(ids, list | tuple):
        try:
            joined = np.frombuffer("\0".join(ids).encode(), np.uint8)
        except TypeError:  # not all are text
            return keys_of_ids(ids)
        offsets, text = _split(joined, len(ids))
        if len(offsets):
            return keys_of(Ragged(offsets, text))
    return keys_of_ids(ids)


@kernel
def _split(joined: Bytes, count: int) -> tuple[Ints, Bytes]:
    """Cut at zero bytes. No offsets are returned unless that gives `count` pieces."""
    offsets, text = np.zeros(count + 1, np.int64), np.empty(len(joined), np.uint8)
    pieces, length = np.uint64(1), np.uint64(0)
    for byte in joined:
        if byte:
            text[length] = byte
            length += np.uint64(1)
        elif pieces < count:
            offsets[pieces] = length
            pieces += np.uint64(1)
        else:
            return offsets[:0], text
    offsets[count] = length
    return offsets, text


@kernel
def _distinct(keys: Words) -> tuple[Words, Ints]:
    size = 16
    while size < 8 * len(keys):
        size *= 2
    slots, last = np.zeros(size, np.int32), np.uint64(size - 1)
    distinct, firsts = np.empty_like(keys), np.empty(len(keys), np.int64)
    count = 0
    for i, key in enumerate(keys):
        at = key & last
        while slots[at] and distinct[slots[at] - 1] != key:
            at = (at + np.uint64(1)) & last
        if not slots[at]:
            distinct[count], firsts[count] = key, i
            count += 1
            slots[at] = count
    return distinct[:count], firsts[:count]

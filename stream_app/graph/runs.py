"""Putting rows of different lengths together, and taking them in pieces."""

from collections.abc import Iterator

import numpy as np

from sketches.graph.arrays import Ragged, offsets_of
from sketches.graph.compiled import Bools, Ints, Rows
from sketches.graph.vertices import Vertices

_ROWS_AT_ONCE = 1 << 13


def counting(counts: Ints) -> Ints:
    """0, 1, ... below each count, one run after another."""
    return np.arange(counts.sum()) - offsets_of(counts)[:-1].repeat(counts)


def spread(rows: Ragged, present: Bools) -> Ragged:
    """The rows at the places that are marked, with empty ones between."""
    lengths = np.zeros(len(present), np.int64)
    lengths[present] = rows.lengths
    return Ragged(offsets_of(lengths), rows.values)


def joined(*parts: Ragged) -> Ragged:
    """Row i of each, end to end."""
    bases = offsets_of(np.array([len(part.values) for part in parts]))
    starts = np.column_stack([part.offsets[:-1] for part in parts]) + bases[:-1]
    lengths = np.column_stack([part.lengths for part in parts])
    pool = np.concatenate([part.values.view(parts[0].values.dtype) for part in parts])
    offsets, values = Ragged.gather(pool, starts.ravel(), lengths.ravel())
    return Ragged(offsets[:: len(parts)].copy(), values)


def in_stored_order(vertices: Vertices, rows: Rows) -> Iterator[Rows]:
    """A few at a time, in the order of their fields, in which SQLite writes fastest."""
    rows = rows[np.argsort(vertices.keys(rows).byteswap())]
    return (rows[at : at + _ROWS_AT_ONCE] for at in range(0, len(rows), _ROWS_AT_ONCE))

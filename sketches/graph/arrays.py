"""Containers over flat arrays, for graphs whose size nobody knows in advance."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from sketches.graph.compiled import Bools, Ints, Rows, kernel
from sketches.graph.memory import A
from sketches.graph.memory import grown as grown


def distinct(values: A) -> A:
    """As `np.unique`, which hashes and is several times slower than this sort."""
    ordered = np.sort(values, axis=None)
    return ordered.compress(run_starts(ordered))  # type: ignore[return-value]


def run_starts(values: NDArray[Any]) -> Bools:
    """Which values differ from the one before them."""
    starts = np.ones(len(values), np.bool_)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def offsets_of(lengths: NDArray[Any]) -> Ints:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, out=offsets[1:], dtype=np.int64)
    return offsets


class Ragged(NamedTuple):
    """Rows of different lengths: row i is `values[offsets[i] : offsets[i + 1]]`."""

    offsets: Ints
    values: NDArray[Any]

    @classmethod
    def from_bytes(cls, rows: Sequence[bytes], dtype: DTypeLike = np.uint8) -> Self:
        lengths = np.fromiter(map(len, rows), np.int64, len(rows)) // np.dtype(dtype).itemsize
        return cls(offsets_of(lengths), np.frombuffer(bytearray().join(rows), dtype))

    @classmethod
    def from_text(cls, text: pa.Array) -> Self:
        """The UTF-8 bytes of a `pa.string()` array."""
        _, offsets, values = text.buffers()
        if not len(text):
            return cls.from_bytes([])
        starts = np.frombuffer(offsets, np.int32)[text.offset : text.offset + len(text) + 1]
        used = np.frombuffer(values or b"", np.uint8)[starts[0] : starts[-1]]
        return cls(np.subtract(starts, starts[0], dtype=np.int64), used.copy())

    @classmethod
    def gather(cls, pool: NDArray[Any], starts: Ints | Rows, lengths: NDArray[Any]) -> Self:
        """Copy the runs `pool[start : start + length]` next to each other."""
        offsets = offsets_of(lengths)
        values = np.empty(offsets[-1], pool.dtype)
        _copy_runs(pool, np.ascontiguousarray(starts, np.int64), offsets, values)
        return cls(offsets, values)

    @property
    def lengths(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    def take(self, rows: NDArray[Any]) -> Self:
        starts = self.offsets[rows]
        return self.gather(self.values, starts, self.offsets[rows + 1] - starts)

    def to_bytes(self) -> list[bytes]:
        binary = self._arrow(pa.large_binary(), self.offsets * self.values.itemsize)
        rows: list[bytes] = binary.to_numpy(zero_copy_only=False).tolist()
        return rows

    def to_text(self) -> pa.Array:
        if self.offsets[-1] >= 2**31:
            raise OverflowError("over 2 GiB of ids in one array")
        return self._arrow(pa.string(), self.offsets.astype(np.int32))

    def _arrow(self, kind: pa.DataType, offsets: Ints | Rows) -> pa.Array:
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self.values.view(np.uint8))]
        return pa.Array.from_buffers(kind, len(offsets) - 1, buffers)


@kernel
def _copy_runs(pool: NDArray[Any], starts: Ints, offsets: Ints, values: NDArray[Any]) -> None:
    for row in range(len(starts)):
        to, of = np.uint64(offsets[row]), np.uint64(starts[row])
        for i in range(np.uint64(offsets[row + 1] - offsets[row])):
            values[to + i] = pool[of + i]


class Marks:
    """A set of rows, in a byte each."""

    def __init__(self) -> None:
        self._marked = np.zeros(0, np.bool_)

    def __len__(self) -> int:
        return int(np.count_nonzero(self._marked))

    def add(self, rows: Rows, where: Bools | None = None) -> None:
        while (highest := _mark(self._marked, rows, where)) >= len(self._marked):
            self._marked = grown(self._marked, highest + 1)

    def take(self) -> Rows:
        """Empty the set and return what it held, in order."""
        (rows,) = self._marked.nonzero()
        self._marked[rows] = False
        return rows.astype(np.int32)


@kernel
def _mark(marked: Bools, rows: Rows, where: Bools | None) -> int:
    """Returns the highest row, and marks nothing if that does not fit."""
    highest = np.int32(-1)
    for i in range(len(rows)):
        highest = max(highest, rows[i])
    if highest < len(marked):
        for i in range(len(rows)):
            marked[np.uint32(rows[i])] |= True if where is None else where[i]
    return int(highest)

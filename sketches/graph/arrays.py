"""Containers over flat arrays, for graphs whose size nobody knows in advance."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from sketches.graph.compiled import LINE, Bools, Ints, Rows, kernel

A = TypeVar("A", bound=NDArray[Any])

_LARGE = 1 << 26
_HUGE_PAGE = 1 << 21


def grown(array: A, length: int) -> A:
    """`array` if it has that many rows, else a copy with room to spare, padded with zeros.

    The system commits zeroed pages only when they are written, so the room costs no memory.
    The copy starts on a cache line, so that a row of 128 bytes lies in two lines, not three.
    A large one fills whole huge pages, which spares most page faults where the system has them.
    """
    if length <= len(array):
        return array
    factor = 4 if array.nbytes < _LARGE else 2
    shape = (max(length, factor * len(array)), *array.shape[1:])
    size = math.prod(shape) * array.itemsize
    unit = _HUGE_PAGE if 2 * size >= _HUGE_PAGE else LINE
    memory = np.zeros(size + -size % unit + unit, np.uint8)
    start = -memory.ctypes.data % unit
    larger = memory[start : start + size].view(array.dtype).reshape(shape)
    larger[: len(array)] = array
    return larger  # type: ignore[return-value]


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
    np.cumsum(lengths, out=offsets[1:])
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
        return cls(starts.astype(np.int64) - starts[0], used.copy())

    @classmethod
    def gather(cls, pool: NDArray[Any], starts: Ints, lengths: NDArray[Any]) -> Self:
        """Copy the runs `pool[start : start + length]` next to each other."""
        offsets = offsets_of(lengths)
        values = np.empty(offsets[-1], pool.dtype)
        _copy_runs(pool, np.ascontiguousarray(starts), offsets, values)
        return cls(offsets, values)

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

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
        for i in range(offsets[row + 1] - offsets[row]):
            values[offsets[row] + i] = pool[starts[row] + i]


class Marks:
    """A set of rows that is filled and emptied in time proportional to its size."""

    def __init__(self) -> None:
        self._marked = np.zeros(0, np.bool_)
        self._rows = np.zeros(0, np.int32)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, rows: Rows) -> None:
        while True:
            self._count, highest = _mark(self._marked, self._rows, self._count, rows)
            if highest < len(self._marked):
                return
            self._marked = grown(self._marked, highest + 1)
            self._rows = grown(self._rows, len(self._marked) + 1)

    def take(self) -> Rows:
        """Empty the set and return what it held."""
        rows = self._rows[: self._count].copy()
        self._marked[rows] = False
        self._count = 0
        return rows


@kernel
def _mark(marked: Bools, listed: Rows, count: int, rows: Rows) -> tuple[int, int]:
    """Marks nothing if the highest row does not fit."""
    highest = -1
    for i in range(len(rows)):
        highest = max(highest, rows[i])
    if highest < len(marked):
        for row in rows:
            listed[count] = row
            count += not marked[row]
            marked[row] = True
    return count, highest

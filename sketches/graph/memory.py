"""Arrays that grow without being copied, and whose spare room costs no memory.

The system commits a mapped page only when it is written, and takes it back as soon as the array
is dropped. The C heap promises neither, so only small arrays live there.
"""

import contextlib
import math
import mmap
import sys
from typing import Any, TypeVar
from weakref import WeakSet

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sketches.graph.compiled import LINE

A = TypeVar("A", bound=NDArray[Any])

_TINY = 1 << 14
"""Bytes below which growing costs more than room does."""

_MAPPED = 1 << 20
"""Bytes from which an array has pages of its own."""

_HUGE_PAGE = 1 << 21

_ROOM = 1
"""How many times its size an array reserves in addresses, which some systems ration."""

_MAPPING: dict[str, int] = {}

if sys.platform != "win32":
    import resource

    if resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY:
        _ROOM = 64
    # Without MAP_NORESERVE, which Python names from 3.13 on, Linux would not fork a large graph.
    _UNRESERVED = getattr(mmap, "MAP_NORESERVE", 0x4000 * (sys.platform == "linux"))
    _MAPPING = {"flags": mmap.MAP_PRIVATE | _UNRESERVED}

# Huge pages spare most page faults, but an array's last one is half unused. That is a fair price
# for a large or a full array, and for a few small ones: a worker has hundreds of those.
_LARGE = 1 << 23
_FEW = 24


class _Pages(mmap.mmap):
    """Addresses for one array to grow into."""

    used = 0

    def array(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        array: NDArray[Any] = np.ndarray(shape, dtype, self)
        self.used = array.nbytes
        if self.used >= min(_LARGE, len(self)) or len(_huge) < _FEW:
            _huge.add(self)
            with contextlib.suppress(AttributeError, OSError):  # a system without huge pages
                self.madvise(mmap.MADV_HUGEPAGE)
        return array


_huge: WeakSet[_Pages] = WeakSet()


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """It starts on a cache line, so that a row of 128 bytes lies in two lines, not three."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return _on_heap(shape, dtype, size) if size < _MAPPED else _pages(size, 1).array(shape, dtype)


def grown(array: A, length: int) -> A:
    """`array` if it has that many rows, else a longer one, padded with zeros, to replace it.

    Rows as wide as a cache line start on one.
    """
    if length <= len(array):
        return array
    factor = 8 if array.nbytes < _TINY else 2
    shape = (max(length, factor * len(array)), *array.shape[1:])
    size = math.prod(shape) * array.itemsize
    pages = array.base
    if isinstance(pages, _Pages) and pages.used == array.nbytes and size <= len(pages):
        return pages.array(shape, array.dtype)
    # Many tables are filled once and dropped, and the heap serves those with no page faults.
    if size < _MAPPED or (not len(array) and size < 2 * _HUGE_PAGE):
        wide = size >= LINE * shape[0]
        larger = _on_heap(shape, array.dtype, size) if wide else np.zeros(shape, array.dtype)
    else:
        larger = _pages(size, _ROOM).array(shape, array.dtype)
    larger[: len(array)] = array
    return larger  # type: ignore[return-value]


def _on_heap(shape: tuple[int, ...], dtype: DTypeLike, size: int) -> NDArray[Any]:
    memory = np.zeros(size + LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % LINE)


def _pages(size: int, room: int) -> _Pages:
    """`room` times the size, or as much of that as the system will promise."""
    try:
        return _Pages(-1, room * size + -room * size % _HUGE_PAGE, **_MAPPING)
    except OSError as error:
        if room == 1:
            raise MemoryError(f"no memory left for an array of {size:,} bytes") from error
        return _pages(size, room // 4)

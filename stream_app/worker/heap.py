"""Keep the allocators from holding on to freed memory. Parts of this need glibc."""

import ctypes
import gc

import pyarrow as pa

_LIBC = ctypes.CDLL(None)
_M_ARENA_MAX = -8


def share_between_threads() -> None:
    """Call it before any starts. Else each keeps a heap as large as its largest task."""
    if configure := getattr(_LIBC, "mallopt", None):
        configure(_M_ARENA_MAX, 1)


def give_back() -> None:
    gc.collect()
    if trim := getattr(_LIBC, "malloc_trim", None):
        trim(0)
    pa.default_memory_pool().release_unused()

"""numba's cache of compiled kernels, made quicker to load and unable to go stale."""

import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys


class _Contents(CompileResultCacheImpl):  # type: ignore[misc]
    def reduce(self, compiled: Any) -> Any:
        """Leave out the callees' environments that hold nothing.

        To load one imports the callee's module, and for `array.sum()` that brings in SciPy.
        """
        *contents, environments = super().reduce(compiled)
        return (*contents, tuple(one for one in environments if one.consts))


class KernelCache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Contents

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all of its compiler, though machine code needs none of it."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba watches the kernel's own file, but compiles in what it uses from other files."""
        used = hashlib.sha256(repr(list(_used_by(self._py_func, set()))).encode())
        return (*super()._index_key(signature, codegen), used.hexdigest())


def _used_by(function: FunctionType, seen: set[FunctionType]) -> Iterator[object]:
    """The code of a function, the constants that it names, and the same of all that it calls."""
    seen.add(function)
    yield function.__defaults__
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
        yield code.co_code, code.co_names, [one for one in code.co_consts if _is_plain(one)]
        for name in code.co_names:
            value = function.__globals__.get(name)
            value = getattr(value, "__wrapped__", value)  # of a kernel or an intrinsic
            if isinstance(value, FunctionType) and value not in seen:
                yield from _used_by(value, seen)
            elif isinstance(value, np.ndarray):
                yield value.dtype, value.tolist()
            elif _is_plain(value):
                yield value


def _is_plain(value: object) -> bool:
    return isinstance(value, int | float | str | bytes | tuple | np.generic)

"""Operations of kernels on a whole cache line, each a few vector instructions.

A line is the LINE bytes from `array.flat[position]` on, all of which must be in the array. LLVM
would vectorise a loop over them too, but its checks before the loop cost more than the work.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from sketches.graph.compiled import LINE, Rows, kernel

LANES = LINE // 4
"""Values of 32 bits in a line."""


def _line(context: Any, builder: Any, kind: Any, array: Any, position: Any) -> Any:
    start = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(ir.IntType(kind.dtype.bitwidth), 8 * LINE // kind.dtype.bitwidth)
    return builder.bitcast(builder.gep(start, [position]), vector.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    lanes = 8 * LINE // value.type.width
    line = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(line, line, ir.VectorType(cgutils.int32_t, lanes)(None))


def _bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), ir.IntType(64))


def _raise_line(_: Any, array: Any, position: Any, source: Any, source_position: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ours = _line(context, builder, array, *arguments[:2])
        old = builder.load(ours, align=1)
        new = builder.load(_line(context, builder, source, *arguments[2:]), align=1)
        higher = builder.icmp_unsigned(">", new, old)
        builder.store(builder.select(higher, new, old), ours, align=1)
        return _bits(builder, higher)

    return numba.int64(array, numba.int64, source, numba.int64), emit


raise_line: Callable[[NDArray[Any], Any, NDArray[Any], Any], int] = intrinsic(_raise_line)
"""Raise each unsigned value to that in the source's line. Returns a bit for each that rose."""


def _copy_line(_: Any, array: Any, position: Any, source: Any, source_position: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        line = builder.load(_line(context, builder, source, *arguments[2:]), align=1)
        builder.store(line, _line(context, builder, array, *arguments[:2]), align=1)
        return context.get_dummy_value()

    return numba.void(array, numba.int64, source, numba.int64), emit


_copy: Callable[[NDArray[Any], Any, NDArray[Any], Any], None] = intrinsic(_copy_line)


def _fill_line(_: Any, array: Any, position: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        line = _line(context, builder, array, *arguments[:2])
        builder.store(_repeated(builder, arguments[2]), line, align=1)
        return context.get_dummy_value()

    return numba.void(array, numba.int64, array.dtype), emit


_fill: Callable[[NDArray[Any], Any, Any], None] = intrinsic(_fill_line)


@kernel
def copy_run(array: Rows, position: int, source: Rows, start: int, count: int) -> None:
    """Copies whole lines, so up to LANES values too many: a short run then takes no branch."""
    _copy(array, position, source, start)
    while count > LANES:
        position, start, count = position + LANES, start + LANES, count - LANES
        _copy(array, position, source, start)


@kernel
def fill_run(array: Rows, position: int, value: int, count: int) -> None:
    """Like `copy_run`, it writes up to LANES values too many."""
    _fill(array, position, value)
    while count > LANES:
        position, count = position + LANES, count - LANES
        _fill(array, position, value)


def _lanes_above(_: Any, array: Any, position: Any, flip: Any, limit: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        line = builder.load(_line(context, builder, array, *arguments[:2]), align=1)
        flips, limits = (_repeated(builder, value) for value in arguments[2:])
        return _bits(builder, builder.icmp_unsigned(">", builder.xor(line, flips), limits))

    return numba.int64(array, numba.int64, array.dtype, array.dtype), emit


lanes_above: Callable[[NDArray[Any], Any, Any, Any], int] = intrinsic(_lanes_above)
"""Bit i says whether `line[i] ^ flip > limit`, for unsigned values."""


def _lowest_lane(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return numba.int64(numba.int64), emit


lowest_lane: Callable[[int], int] = intrinsic(_lowest_lane)
"""The place of the lowest bit that is set."""

"""Steps between Arrow's columns of text and NumPy."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def mask_of(flags: pa.Array) -> Mask:
    """Null counts as false."""
    mask: Mask = (flags.fill_null(False) if flags.null_count else flags).to_numpy(False)
    return mask


def matches(texts: pa.Array, pattern: str) -> Mask:
    return mask_of(pc.match_substring_regex(texts, pattern))


def offsets_of(texts: pa.Array) -> NDArray[np.int32]:
    if not len(texts):
        return np.zeros(1, np.int32)
    return np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset)


def bytes_of(texts: pa.Array) -> bytes:
    """All the text of a column: one search in it can show that no cell needs work."""
    offsets = offsets_of(texts)
    start, size = int(offsets[0]), int(offsets[-1] - offsets[0])
    return bytes(texts.buffers()[2].slice(start, size)) if size else b""


def strings_of(texts: pa.Array) -> list[str]:
    strings: list[str] = texts.to_numpy(zero_copy_only=False).tolist()
    return strings


def codes_of(texts: pa.Array) -> Ints:
    """Small numbers that are equal where the texts are."""
    codes: Ints = texts.dictionary_encode().indices.to_numpy().astype(np.int64)
    return codes


def map_distinct(texts: pa.Array, convert: Callable[[str], object], kind: pa.DataType) -> pa.Array:
    """Apply a Python function to a column, once for each distinct value."""
    coded = texts.dictionary_encode()
    return pa.array(list(map(convert, strings_of(coded.dictionary))), kind).take(coded.indices)


def rewrite(texts: pa.Array, where: Mask, convert: Callable[[str], str]) -> pa.Array:
    if not where.any():
        return texts
    flags = pa.array(where)
    changed = map_distinct(texts.filter(flags), convert, pa.string())
    return pc.replace_with_mask(texts, flags, changed)


def as_text(column: pa.Array) -> pa.Array:
    """Numbers and timestamps as text. Text, and lists of it, pass unchanged."""
    if pa.types.is_floating(column.type):
        # Whole numbers become floats as soon as one is missing; past 2**53 they were rounded.
        exact = pc.less_equal(pc.abs(column), 2.0**53)
        column = pc.if_else(exact, column, None)
        whole = column.cast(pa.int64(), safe=False).cast(pa.string())
        return pc.if_else(pc.equal(pc.floor(column), column), whole, column.cast(pa.string()))
    ready = pa.types.is_string(column.type) or pa.types.is_list(column.type)
    return column if ready else column.cast(pa.string())

"""Decoded JSON values become columns. No number that may be an id is ever rounded."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import chain
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from stream_app.reading.arrays import as_text

JSON_ERRORS = (msgspec.MsgspecError, ValueError, RecursionError)
_KINDS = {bool: "true or false", dict: "an object", list: "a list"}


def number_text(literal: str) -> str:
    """For msgspec's `float_hook`: 7.0 is the id 7, and any other number keeps its digits."""
    if literal.endswith(".0"):
        return literal[:-2]
    if "e" not in literal and "E" not in literal:
        return literal
    exponent = literal.lower().partition("e")[2]
    if 0 < len(exponent) <= 3 and int(exponent) <= 40 and len(literal) < 40:
        number = Decimal(literal)
        return str(int(number)) if number == number.to_integral_value() else literal
    return literal


def json_fault(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "JSON nested too deeply"
    if isinstance(error, UnicodeError) or "UTF-8" in str(error):
        return "not UTF-8 text"
    if isinstance(error, msgspec.ValidationError):
        return f"not an event: {str(error)[:100].replace('Expected', 'expected')}"
    return f"not valid JSON: {str(error).removeprefix('JSON is malformed: ')[:100]}"


def column_of(
    values: Sequence[Any], name: str, faults: dict[int, str], lists: bool = False
) -> pa.Array:
    """A column of whole numbers or of text, or with `lists` maybe of lists of text.

    A value of the wrong type becomes null, and its row is entered in `faults`.
    """
    if values and values[0] is None and values.count(None) == len(values):
        return pa.nulls(len(values), pa.string())
    try:
        return pa.array(values, pa.int64() if values and type(values[0]) is int else pa.string())
    except (pa.ArrowException, OverflowError):
        kinds = set(map(type, values))
    if lists and list in kinds:
        groups = [value if type(value) is list else (value,) for value in values]
        offsets = np.cumsum([0, *map(len, groups)])
        inner: dict[int, str] = {}
        members = column_of(list(chain.from_iterable(groups)), name, inner)
        rows = np.searchsorted(offsets, list(inner), "right") - 1
        faults.update(zip(rows.tolist(), inner.values(), strict=True))
        return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), as_text(members))
    texts = [str(value) if type(value) is int else value for value in values]
    if kinds & _KINDS.keys():
        for row, value in enumerate(values):
            if type(value) in _KINDS:
                faults[row] = f"the {name} is {_KINDS[type(value)]}, not text or a number"
                texts[row] = None
    return pa.array(texts, pa.string())

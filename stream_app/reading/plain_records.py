"""The commonest input, parsed by Arrow: that makes no Python objects and lets go of the GIL.

It takes only what `records` would read in just the same way, and leaves all else to that.
"""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from sketches.graph.arrays import Ragged
from stream_app.reading.arrays import Ints
from stream_app.reading.rows import Rows

_LARGEST = 1 << 21
_OPEN, _CLOSE, _NEWLINE = b"{}\n"


def _shape(time: pa.DataType) -> pyarrow.json.ParseOptions:
    text = pa.string()
    fields = {"sender": text, "recipient": text, "time": time, "op": text}
    return pyarrow.json.ParseOptions(pa.schema(fields), unexpected_field_behavior="error")


_SHAPES = _shape(pa.float64()), _shape(pa.string())


def plain_rows(values: Ragged) -> tuple[Rows, Ints] | None:
    """The rows, and how many each record has, if all are lines of one flat event each."""
    data, stops, lengths = values.values, values.offsets[1:], values.lengths
    if not len(lengths) or not 2 <= lengths.min() <= lengths.max() <= _LARGEST:
        return None
    # With a brace at both ends of each line, no event spans two, and each has one at least.
    breaks = np.flatnonzero(data == _NEWLINE)
    unbroken = data[stops - 1] != _NEWLINE
    inner = breaks[stops[np.searchsorted(stops, breaks, "right")] > breaks + 1] + 1
    firsts = np.concatenate((values.offsets[:-1], inner))
    lasts = np.concatenate((stops[unbroken], breaks)) - 1
    if not ((data[firsts] == _OPEN).all() and (data[lasts] == _CLOSE).all()):
        return None
    sizes = np.diff(np.searchsorted(breaks, values.offsets)) + unbroken
    table = _parse(_as_lines(values))
    if table is None or len(table) != sizes.sum():
        return None
    sender, recipient, time, op = (column.combine_chunks() for column in table.columns)
    # Past that, a whole number may have been rounded.
    if time.type == pa.float64() and not (np.abs(time.drop_null().to_numpy()) < 2**53).all():
        return None
    return Rows(sender, recipient, time, op), sizes


def _as_lines(values: Ragged) -> pa.Buffer:
    """Not yet known to be UTF-8, and so joined as bytes."""
    records = values.to_text().view(pa.binary())
    whole = pa.ListArray.from_arrays([0, len(records)], records)
    return pc.binary_join(whole, b"\n")[0].as_buffer()


def _parse(data: pa.Buffer) -> pa.Table | None:
    whole = pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1)
    for shape in _SHAPES:
        with suppress(pa.ArrowException, UnicodeError):
            table = pyarrow.json.read_json(pa.BufferReader(data), whole, shape)
            table.validate(full=True)  # the parser lets bad UTF-8 through
            return table
    return None

"""Lists and tables go through a temporary Parquet file, so that they are read as any file is."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stream_app.errors import InputError
from stream_app.reading.raw.source import writing_scratch

Note = Callable[[str], None]

_ROLES = ("sender", "recipient", "time")
_MANY = (list, tuple, set, frozenset, np.ndarray)


@contextmanager
def as_files(given: Sequence[Any], note: Note) -> Iterator[tuple[list[str], Note]]:
    """The paths to read, and where to say how they were read. No message names a temporary file."""
    listed = given[0] if len(given) == 1 and isinstance(given[0], list | tuple) else given
    if all(isinstance(one, str | os.PathLike) for one in listed):
        yield list(map(os.fsdecode, listed)), note
        return
    table = _table_of(given)
    if not table.num_rows:
        yield [], note
        return
    with writing_scratch():
        folder = tempfile.TemporaryDirectory(prefix="hopwatch-")
    with folder:
        path = f"{folder.name}/events"

        def reworded(text: str) -> str:
            return text.replace(path, "the table").replace("read as Parquet; ", "")

        with writing_scratch():
            pq.write_table(table, path, compression="none", use_dictionary=False)
        try:
            yield [path], lambda text: note(reworded(text))
        except InputError as error:
            raise InputError(reworded(str(error))) from None


def _table_of(given: Sequence[Any]) -> pa.Table:
    columns = {name: _column(name, cells) for name, cells in _columns_of(given)}
    if len(set(map(len, columns.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(cells):,}" for name, cells in columns.items())
        raise InputError(f"the columns must be equally long, but {lengths}")
    return pa.table(columns)


def _columns_of(given: Sequence[Any]) -> Iterable[tuple[str, Any]]:
    if len(given) in (2, 3):
        return zip(_ROLES, given, strict=False)
    events = given[0] if len(given) == 1 else None
    # Whoever has a DataFrame has imported pandas, so there is no need to depend on it.
    if (pandas := sys.modules.get("pandas")) and isinstance(events, pandas.DataFrame):
        if isinstance(events.index, pandas.DatetimeIndex) or any(events.index.names):
            events = events.reset_index(allow_duplicates=True)
        return _once_each((str(name), cells) for name, cells in events.items())
    if hasattr(events, "__arrow_c_stream__"):
        table = pa.table(events)
        return _once_each(zip(table.column_names, table.columns, strict=True))
    if isinstance(events, Mapping):
        return ((str(name), cells) for name, cells in events.items())
    if isinstance(events, Iterable) and not isinstance(events, bytes):
        return _columns_of_rows(list(events))
    raise InputError(
        "events must be files, a table, a list of rows, or lists of senders, recipients and "
        f"times, not {', '.join(type(one).__name__ for one in given[:5])}"
    )


def _columns_of_rows(rows: list[Any]) -> Iterable[tuple[str, Any]]:
    if all(isinstance(row, Mapping) for row in rows):
        names = dict.fromkeys(name for row in rows for name in row)
        return ((str(name), [row.get(name) for row in rows]) for name in names)
    for number, row in enumerate(rows, 1):
        if not (isinstance(row, list | tuple | np.ndarray) and len(row) in (2, 3)):
            raise InputError(
                "rows must all be dicts, or all (sender, recipient) or (sender, recipient, time), "
                f"but row {number:,} is {repr(row)[:100]}"
            )
    roles = enumerate(_ROLES[: max(map(len, rows))])
    return ((name, [row[at] if at < len(row) else None for row in rows]) for at, name in roles)


def _once_each(columns: Iterable[tuple[str, Any]]) -> Iterable[tuple[str, Any]]:
    found: dict[str, Any] = {}
    for name, cells in columns:
        if name in found:
            raise InputError(f"the table has two columns named {name!r}: rename or drop one")
        found[name] = cells
    return found.items()


def _column(name: str, cells: Any) -> pa.Array | pa.ChunkedArray:
    """A column of mixed types is read as text, as it would be in a CSV file."""
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    if isinstance(cells, str | bytes | Mapping) or not isinstance(cells, Iterable):
        raise InputError(f"the column {name!r} must be a list, not {type(cells).__name__}")
    if hasattr(cells, "columns"):
        raise InputError("give one table to each feed, or join the tables first")
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
        cells = cells.astype("datetime64[us]")  # Arrow knows no minutes or hours
    if str(getattr(cells, "dtype", "object")) != "object":
        return pa.array(cells, from_pandas=True)
    cells = (cell.item() if isinstance(cell, np.floating) else cell for cell in cells)
    cells = [None if _is_missing(cell) else cell for cell in cells]
    kinds = {type(cell) for cell in cells} - {type(None)}
    if any(issubclass(kind, _MANY) for kind in kinds):
        lists = (cell if isinstance(cell, _MANY) else [cell] for cell in cells)
        return pa.array([list(map(_text, some)) for some in lists], pa.list_(pa.string()))
    if kinds <= {int, float} and all(abs(cell or 0) < 2**53 for cell in cells):
        return pa.array(cells)
    return pa.array(list(map(_text, cells)), pa.string())


def _is_missing(cell: object) -> bool:
    return type(cell).__name__ in ("NAType", "NaTType") or (
        isinstance(cell, float) and np.isnan(cell)
    )


def _text(cell: object) -> str | None:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, datetime):
        return cell.isoformat()
    # A lone surrogate has no UTF-8. As U+FFFD it spoils its own row only.
    return (
        None if cell is None else str(cell).encode(errors="surrogatepass").decode(errors="replace")
    )

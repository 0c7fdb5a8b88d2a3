"""The graph to compare groups on, from a snapshot or from any file of events."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketches.graph.compiled import Bools, Ints, Rows
from stream_app.errors import InputError
from stream_app.reading.files import read_events
from stream_app.reading.options import ReadOptions
from stream_app.stores.snapshot_file import is_snapshot, read_snapshot


def read_graph(
    path: str,
    reading: ReadOptions,
    note: Callable[[str], None],
    advance: Callable[[float | None], None],
) -> tuple[Rows, list[str]]:
    """The edges that stand at the end of the file, as pairs of positions in the list of ids."""
    if is_snapshot(Path(path)):
        edges = read_snapshot(Path(path)).edges
        ends, names = _numbered(edges["sender"].chunks + edges["recipient"].chunks)
    else:
        batches = list(read_events([path], reading, note, advance))
        ends, names = _numbered([b.sender for b in batches] + [b.recipient for b in batches])
        if any(batch.delete.any() for batch in batches):
            ends = ends[_standing(ends, np.concatenate([batch.delete for batch in batches]))]
    if not len(ends):
        raise InputError(f"{path} has no edges")
    return ends, names


def _numbered(senders_then_recipients: list[pa.Array]) -> tuple[Rows, list[str]]:
    ids = pa.chunked_array(senders_then_recipients, pa.string())
    names = pc.unique(ids)
    return pc.index_in(ids, names).to_numpy().reshape(2, -1).T, names.to_pylist()


def _standing(ends: Rows, delete: Bools) -> Ints:
    """The last row of each directed edge, unless that row deletes it."""
    keys = ends[:, 0].astype(np.int64) << 32 | ends[:, 1]
    last: Ints = len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
    return last[~delete[last]]

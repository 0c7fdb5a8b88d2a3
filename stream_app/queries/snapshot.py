"""Cut a stored graph at one moment of event time, while its partitions go on changing."""

from pathlib import Path

import pyarrow as pa

from stream_app.clock import NO_TIME, rfc3339
from stream_app.errors import HopwatchError
from stream_app.graph.progress import Counts, Cursor, offset_of
from stream_app.graph.stored import StoredGraph
from stream_app.stores.snapshot_file import write_snapshot


def take_snapshot(graph: StoredGraph, path: Path) -> dict[str, object]:
    """Write the edges as of the latest time that every partition has stored in full.

    Edges carry their lifetimes, so what is applied during the copy is simply left out.
    """
    while True:
        progress = graph.progress()
        as_of = max(min(counts.watermark for counts, _ in progress) - 1, NO_TIME)
        try:
            edges = graph.edges(as_of)
        except HopwatchError:
            if not _is_rebuilt(graph, progress):
                raise
        if not _is_rebuilt(graph, progress):
            break
    sources = sorted({source for _, cursor in progress for source in cursor.received})
    offsets = {
        str(source): min(
            offset_of(cursor.received[source].position) if source in cursor.received else 0
            for _, cursor in progress
        )
        for source in sources
    }
    about: dict[str, object] = {
        "as_of": None if as_of == NO_TIME else rfc3339(as_of),
        "offsets": offsets,
        "edges": len(edges.since),
    }
    table = {
        "sender": edges.names.take(edges.senders),
        "recipient": edges.names.take(edges.recipients),
        "time": pa.array(edges.since, pa.timestamp("us", "UTC"), mask=edges.since == NO_TIME),
    }
    write_snapshot(path, pa.table(table), about)
    return about


def _is_rebuilt(graph: StoredGraph, before: list[tuple[Counts, Cursor]]) -> bool:
    return [c.generation for c in graph.counts()] != [c.generation for c, _ in before]

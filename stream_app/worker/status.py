"""How far the pipeline has come."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from stream_app.broker import kafka
from stream_app.clock import rfc3339
from stream_app.graph.manifest import stored_settings
from stream_app.graph.progress import Counts, Cursor, Source, offset_of, ranking_digest
from stream_app.graph.stored import StoredGraph
from stream_app.queries import answers
from stream_app.settings import Settings
from stream_app.spam.warm_up import warming_up
from stream_app.stores.redis import RedisStore

Status = dict[str, Any]

_SUMMED = ("events", "late", "vertices", "edges", "bursts", "alerts")


@contextmanager
def watching(settings: Settings) -> Iterator[Callable[[], Status]]:
    """A function that reads the status anew each time."""
    topics = kafka.Topics(settings)
    with closing(RedisStore(settings)) as store, kafka.open_consumer(settings) as consumer:

        def read() -> Status:
            graph = StoredGraph(store, stored_settings(store, settings) or settings)
            # State first: outputs are sent before a checkpoint, so the offsets read after it
            # include all that it stands for.
            progress = graph.progress()
            edges, by_vertex, merges = (
                kafka.spans_of(consumer, topic)
                for topic in (topics.edges, topics.by_vertex, topics.merges)
            )
            status = totals(graph, progress)
            status["lag"] = lag(progress, edges)
            owners = store.owners(len(graph.parts))
            status["workers"] = len(set(filter(None, owners)))
            status["unowned_partitions"] = owners.count(None)
            status["at_rest"] = (
                not status["lag"]
                and not any(counts.unfinished for counts, _ in progress)
                and all(progress[p][1].by_vertex >= span.stop for p, span in by_vertex.items())
                and all(progress[p][1].merges >= span.stop for p, span in merges.items())
                and _ranking_is_out(graph, progress)
            )
            return status

        yield read


def totals(graph: StoredGraph, progress: list[tuple[Counts, Cursor]]) -> Status:
    status: Status = {name: sum(getattr(c, name) for c, _ in progress) for name in _SUMMED}
    status["dead_letters"] = sum(cursor.dead_letters for _, cursor in progress)
    first = min((c.first_time for c, _ in progress if c.first_time is not None), default=None)
    last = max((c.last_time for c, _ in progress if c.last_time is not None), default=None)
    status["first_time"] = None if first is None else rfc3339(first)
    status["last_time"] = None if last is None else rfc3339(last)
    if judging := next((cursor.judging for _, cursor in progress if cursor.judging), None):
        window, rule, warm_up = judging
        settings = dataclasses.replace(graph.settings, window=window, rule=rule, warm_up=warm_up)
        graph = StoredGraph(graph.store, settings)
    status["warm_up"] = warming_up(graph.history(last or 0), last or 0, graph.settings)
    return status


def lag(progress: list[tuple[Counts, Cursor]], spans: dict[int, range]) -> int:
    """The input records that have not reached every partition's checkpoint."""
    behind = 0
    for source, span in spans.items():
        # Intake notes its own position last, once the dead letters are out too.
        tables = [progress[source % len(progress)][1].intake, *(c.received for _, c in progress)]
        reached = min(table.get(source, Source()).position for table in tables)
        behind += max(span.stop - max(offset_of(reached), span.start), 0)
    return behind


def _ranking_is_out(graph: StoredGraph, progress: list[tuple[Counts, Cursor]]) -> bool:
    length, digest = progress[0][1].ranking
    top = answers.top(graph, length or 1)["top"]
    return not top or ranking_digest(top) == digest

"""How far the pipeline has come."""

import copy
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from stream_app.broker import kafka
from stream_app.graph.manifest import stored_settings
from stream_app.graph.progress import Counts, Cursor, Source, TopicsRead, offset_of, ranking_digest
from stream_app.graph.stored import StoredGraph
from stream_app.queries import rankings
from stream_app.queries.totals import Status, totals
from stream_app.settings import Settings
from stream_app.stores.redis import RedisStore
from stream_app.worker.directory import topics_read


@contextmanager
def watching(settings: Settings) -> Iterator[Callable[[], Status]]:
    """A function that reads the status anew each time."""
    with (
        closing(RedisStore(settings)) as store,
        kafka.open_consumer(settings) as consumer,
        kafka.open_admin(settings) as admin,
    ):

        def read() -> Status:
            graph = StoredGraph(store, stored_settings(store, settings) or settings)
            # State first: outputs are sent before a checkpoint, so the offsets read after it
            # include all that it stands for.
            progress = graph.progress()
            named = _with_input(settings, progress[0][1])
            names = kafka.Topics(named)
            layouts = kafka.layouts_of(admin, named, (names.edges, names.by_vertex, names.merges))
            topics = topics_read(named, layouts)
            if named.input_topic and names.edges not in layouts:
                raise kafka.no_input(named)
            edges, by_vertex, merges = (
                kafka.spans_of(consumer, name, layouts[name].leaders) if name in layouts else {}
                for name, _ in topics
            )
            behind, owners = lag(progress, edges, topics), store.owners(len(graph.parts))
            at_rest = (
                not behind
                and not any(counts.unfinished for counts, _ in progress)
                and all(progress[p][1].by_vertex >= span.stop for p, span in by_vertex.items())
                and all(progress[p][1].merges >= span.stop for p, span in merges.items())
                and _ranking_is_out(graph, progress)
            )
            return Status(
                **totals(graph, progress),
                lag=behind,
                workers=len(set(filter(None, owners))),
                unowned_partitions=owners.count(None),
                at_rest=at_rest,
            )

        yield read


def lag(progress: list[tuple[Counts, Cursor]], spans: dict[int, range], topics: TopicsRead) -> int:
    """The input records that have not reached every partition's checkpoint."""
    behind, cursors = 0, [copy.copy(cursor) for _, cursor in progress]
    for cursor in cursors:
        cursor.turn_to(topics)
    for source, span in spans.items():
        # Intake notes its own position last, once the dead letters are out too.
        tables = [cursors[source % len(cursors)].intake, *(cursor.received for cursor in cursors)]
        reached = min(table.get(source, Source()).position for table in tables)
        behind += max(span.stop - max(offset_of(reached), span.start), 0)
    return behind


def _with_input(settings: Settings, cursor: Cursor) -> Settings:
    """Unless told otherwise, the input is the one that the workers read."""
    if settings.input_topic or not cursor.topics:
        return settings
    name = cursor.topics.input.name
    return settings if name == kafka.Topics(settings).edges else replace(settings, input_topic=name)


def _ranking_is_out(graph: StoredGraph, progress: list[tuple[Counts, Cursor]]) -> bool:
    length, digest = progress[0][1].ranking
    top = rankings.live(graph, length or 1)["top"]
    return not top or ranking_digest(top) == digest

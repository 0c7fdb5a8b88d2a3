"""How far the pipeline has come."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from stream_app.broker import kafka
from stream_app.graph.manifest import stored_settings
from stream_app.graph.progress import Counts, Cursor, Source, offset_of, ranking_digest
from stream_app.graph.stored import StoredGraph
from stream_app.queries import answers
from stream_app.queries.totals import Status, totals
from stream_app.settings import Settings
from stream_app.stores.redis import RedisStore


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
            behind, owners = lag(progress, edges), store.owners(len(graph.parts))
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

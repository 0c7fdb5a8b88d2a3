"""Have the workers' graph forget its deleted edges, or some of its vertices."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing

from stream_app.broker import kafka
from stream_app.errors import HopwatchError
from stream_app.graph.stored import StoredGraph, open_graph
from stream_app.queries.totals import Status
from stream_app.serving.blocking.blocks import Blocks
from stream_app.settings import Settings
from stream_app.stores.controls import RedisControls
from stream_app.stores.redis import RedisStore
from stream_app.worker.status import watching
from stream_app.worker.wire import encode_erasure, encode_rebuild

_REST_SECONDS = 10
"""How long to wait for rest, which never comes while input flows."""

_SLOWEST_RATE = 20_000
"""Edges rebuilt a second. A worker gives no sign of life while it rebuilds."""

_BYTES_A_RECORD = 20_000
"""Of ids: within any cap that a cluster puts on records."""


def rebuild_pipeline(settings: Settings, forgetting: Sequence[str] = ()) -> dict[str, int]:
    """Ask every partition to rebuild, without those vertices, and return once all have."""
    with open_graph(settings, None) as graph, watching(settings) as read:
        status = _settle(read)  # events that are on their way count too
        if status["unowned_partitions"]:
            raise HopwatchError("the workers do the rebuilding, and none is ready: start one")
        patience = _REST_SECONDS + status["edges"] / _SLOWEST_RATE
        # No partition may rebuild before all have erased, or it would be sent stale balls.
        longest = max((len(id.encode()) for id in forgetting), default=0)
        count = 1 + _BYTES_A_RECORD // (4 + longest)
        for start in range(0, len(forgetting), count):
            ids = forgetting[start : start + count]
            records = [encode_erasure(ids, cursor.by_vertex) for _, cursor in graph.progress()]
            _ask_workers(graph, records, patience)
        generation = 1 + max(counts.generation for counts in graph.counts())
        _ask_workers(graph, [encode_rebuild(generation)] * len(graph.parts), patience)
        status = _settle(read)
    return {"vertices": status["vertices"], "edges": status["edges"]}


def forget_in_pipeline(settings: Settings, ids: Sequence[str]) -> None:
    rebuild_pipeline(settings, ids)
    with closing(RedisStore(settings)) as store:
        Blocks(RedisControls(store)).forget(ids)


def _ask_workers(graph: StoredGraph, records: list[bytes], patience: float) -> None:
    """Send each partition its record, and wait for the checkpoints that follow.

    Give up once a partition has been without a worker for `patience` seconds.
    """
    assert isinstance(graph.store, RedisStore)
    topic = kafka.Topics(graph.settings).merges
    with kafka.open_producer(graph.settings) as producer:
        offsets = [producer.send(topic, records[p], partition=p).get().offset for p in graph.parts]
    heard = time.monotonic()
    while any(c.merges <= at for (_, c), at in zip(graph.progress(), offsets, strict=True)):
        if all(graph.store.owners(len(graph.parts))):
            heard = time.monotonic()
        elif time.monotonic() > heard + patience:
            raise HopwatchError(
                "the workers stopped before they were done: start one, and run this again"
            )
        time.sleep(0.1)


def _settle(read: Callable[[], Status]) -> Status:
    deadline = time.monotonic() + _REST_SECONDS
    while True:
        status = read()
        if (status["at_rest"] and not status["unowned_partitions"]) or time.monotonic() > deadline:
            return status
        time.sleep(0.1)

"""Have the workers' graph forget its deleted edges."""

import time
from collections.abc import Callable

from stream_app.broker import kafka
from stream_app.errors import HopwatchError
from stream_app.graph.stored import StoredGraph, open_graph
from stream_app.queries.totals import Status
from stream_app.settings import Settings
from stream_app.stores.redis import RedisStore
from stream_app.worker.status import watching
from stream_app.worker.wire import encode_rebuild

_REST_SECONDS = 10
"""How long to wait for rest, which never comes while input flows."""

_SLOWEST_RATE = 20_000
"""Edges rebuilt a second. A worker gives no sign of life while it rebuilds."""


def rebuild_pipeline(settings: Settings) -> dict[str, int]:
    """Ask every partition to rebuild, and return once all have."""
    with open_graph(settings, None) as graph, watching(settings) as read:
        status = _settle(read)  # deletions that are on their way count too
        if status["unowned_partitions"]:
            raise HopwatchError("the workers do the rebuilding, and none is ready: start one")
        generation = 1 + max(counts.generation for counts, _ in graph.progress())
        with kafka.open_producer(settings) as producer:
            for part in graph.parts:
                topic = kafka.Topics(settings).merges
                producer.send(topic, encode_rebuild(generation), partition=part).get()
        _await_workers(graph, generation, _REST_SECONDS + status["edges"] / _SLOWEST_RATE)
        status = _settle(read)
    return {"vertices": status["vertices"], "edges": status["edges"]}


def _await_workers(graph: StoredGraph, generation: int, patience: float) -> None:
    """Give up once a partition has been without a worker for `patience` seconds."""
    assert isinstance(graph.store, RedisStore)
    heard = time.monotonic()
    while any(counts.generation < generation for counts, _ in graph.progress()):
        if all(graph.store.owners(len(graph.parts))):
            heard = time.monotonic()
        elif time.monotonic() > heard + patience:
            raise HopwatchError(
                "the workers stopped before the rebuild was done: start one, and it will finish it"
            )
        time.sleep(0.1)


def _settle(read: Callable[[], Status]) -> Status:
    deadline = time.monotonic() + _REST_SECONDS
    while True:
        status = read()
        if (status["at_rest"] and not status["unowned_partitions"]) or time.monotonic() > deadline:
            return status
        time.sleep(0.1)

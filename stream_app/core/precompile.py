"""Compile the kernels, or load them from numba's cache, before real traffic has to wait."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sketches.balls.centrality import compile_search
from sketches.graph.hashing import keys_of_ids
from stream_app.clock import DAY, SECOND
from stream_app.core.partition import Partition
from stream_app.events import Direction, Events, Mail, Outcome
from stream_app.graph.resident import ResidentGraph
from stream_app.graph.stored import StoredGraph
from stream_app.settings import Settings
from stream_app.spam.headroom import Pardon, headroom, strangers
from stream_app.spam.sides import is_inside
from stream_app.stores.tables import Changes, Saved

_THIEF, _END = "a@a", 2 * DAY


class _Tables:
    """A store in memory."""

    place = "memory"

    def __init__(self) -> None:
        self._tables: dict[tuple[int, str], dict[bytes, bytes]] = {}

    def manifest(self) -> bytes | None:
        return None

    def fetch(
        self, table: str, fields: Mapping[int, Sequence[bytes]]
    ) -> dict[int, list[bytes | None]]:
        return {p: list(map(self._table(p, table).get, names)) for p, names in fields.items()}

    def scan(self, part: int, table: str) -> Iterator[dict[bytes, bytes]]:
        yield self._table(part, table)

    def add(self, part: int, changes: Changes) -> None:
        for table in changes.written:
            self._table(part, table).update(changes.items(table))

    def _table(self, part: int, table: str) -> dict[bytes, bytes]:
        return self._tables.setdefault((part, table), {})


def compile_kernels(settings: Settings) -> None:
    """Take a theft through all that a runner does."""
    settings = dataclasses.replace(settings, threshold=2, rule="strangers", warm_up=0, exempt=())
    for parts in (1, 2):
        _rehearse(dataclasses.replace(settings, partitions=parts, keep=None))
    compile_search()


def _rehearse(settings: Settings) -> None:
    tables = _Tables()
    graph = StoredGraph(tables, settings)
    partitions = [Partition(settings, part, None) for part in graph.parts]
    for partition in partitions:
        for events in _theft():
            partition.hold(events)
            partition.advance(int(events.time[-1]) + 1)
        list(partition.balls.flush())
        for part, merges in partition.balls.outgoing().items():
            partitions[part].receive(0, merges)
        tables.add(partition.part, partition.changes())

    for part, partition in enumerate(partitions):
        if len(partitions) == 1:
            list(partition.judge(ResidentGraph(partition.index), _END))
        loaded = Partition(settings, part, Saved(tables, part))
        list(loaded.judge(graph, _END))
        loaded.spam.pardons = {_THIEF: Pardon(_END, not_spam=True)}
        loaded.changes()
        loaded.forget(["0@b"])
        loaded.changes()

    keys = keys_of_ids([_THIEF, "0@b"])
    headroom(graph, _THIEF, _END, Pardon(_END, not_spam=True), settings)
    strangers(graph, _THIEF, keys)
    is_inside(_THIEF, "0@b", settings.local_domain)
    graph.neighbours_of(keys)


def _theft() -> Iterator[Events]:
    """Mail without the server's facts, of which one edge is deleted; a day later, a blast."""
    before = Events.of((f"{number}@b", _THIEF, number * SECOND) for number in range(5))
    yield dataclasses.replace(before, delete=np.arange(5) == 4)
    rows = [(_THIEF, f"{number}@b", DAY + number * SECOND) for number in range(80)]
    mail = Mail("192.0.2.1", "1", direction=Direction.OUT)
    yield Events.of(rows, [*[mail] * 79, mail._replace(outcome=Outcome.BOUNCED)])

"""Reading a state folder while `watch` writes it, from that process or another."""

import json
import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from stream_app.errors import InputError
from stream_app.graph.stored import StoredGraph, open_graph
from stream_app.local.watching.record import Place, Summary, read_alerts
from stream_app.queries import rankings
from stream_app.queries.totals import Status, totals
from stream_app.serving.runner import ALERTS_KEPT, Sources
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert
from stream_app.stores.controls import FolderControls
from stream_app.stores.folder import FolderStore
from stream_app.stores.tables import Saved

_SAMPLE_BYTES = 1 << 18
_PAUSE = 0.2


class LiveFolder:
    """A store whose every read sees the latest checkpoint. Safe to share between threads."""

    def __init__(self, folder: Path) -> None:
        self.place, self._folder = str(folder), folder

    def manifest(self) -> bytes | None:
        with closing(FolderStore(self._folder)) as store:
            return store.manifest()

    def fetch(
        self, table: str, fields: Mapping[int, Sequence[bytes]]
    ) -> dict[int, list[bytes | None]]:
        with closing(FolderStore(self._folder)) as store:
            return store.fetch(table, fields)

    def scan(self, part: int, table: str) -> Iterator[dict[bytes, bytes]]:
        with closing(FolderStore(self._folder)) as store:
            yield from store.scan(part, table)


def sources_of(settings: Settings, folder: Path) -> Sources:
    def alerts() -> list[Alert]:
        saved = Saved(LiveFolder(folder), 0)
        found = read_alerts(saved, Summary.load(saved).stored[-ALERTS_KEPT:])
        return list(map(json.loads, found.values()))[::-1]

    return Sources(
        LiveFolder(folder),
        FolderControls(folder),
        lambda: nullcontext(lambda: status_of(settings, folder)),
        lambda: nullcontext(alerts),
    )


def status_of(settings: Settings, folder: Path) -> Status:
    with open_graph(settings, folder) as graph:
        progress, summary = graph.progress(), Summary.load(Saved(graph.store, 0))
        counted = totals(graph, progress)
    lag, running = lag_of(summary), is_watched(folder)
    return Status(
        **counted,
        lag=lag,
        workers=int(running),
        unowned_partitions=0,
        at_rest=not (lag or (running and summary.pending) or progress[0][0].unfinished),
    )


def is_watched(folder: Path) -> bool:
    with closing(FolderStore(folder)) as store:
        try:
            store.check_unclaimed()
        except InputError:
            return True
    return False


def lag_of(summary: Summary) -> int:
    """About how many lines the logs have gained since."""
    return sum(map(_unread_lines, summary.places))


def _unread_lines(place: Place) -> int:
    try:
        with Path(place.path).open("rb") as file:
            stat = os.fstat(file.fileno())
            is_same = stat.st_ino == place.inode and stat.st_size >= place.offset
            start = file.seek(place.offset if is_same else 0)
            sample = file.read(_SAMPLE_BYTES)
    except OSError:
        return 0
    # Not a last line that its writer has yet to finish.
    lines = sample.count(b"\n")
    return math.ceil(lines * max(stat.st_size - start, len(sample)) / len(sample)) if lines else 0


def tail_folder(settings: Settings, folder: Path, topic: str, follow: bool) -> Iterator[Any]:
    """As `read_topic`, for the alerts or the ranking."""
    with open_graph(settings, folder) as opened:
        stored = replace(opened.settings, top=settings.top)
    graph = StoredGraph(LiveFolder(folder), stored)
    news = _new_rankings(graph) if topic == "top" else _new_alerts(Saved(graph.store, 0), follow)
    yield from next(news)
    while follow:
        time.sleep(_PAUSE)
        yield from next(news)


def _new_alerts(saved: Saved, from_now: bool) -> Iterator[list[Any]]:
    seen = Summary.load(saved).alerts if from_now else 0
    while True:
        stored = Summary.load(saved).stored
        found, seen = read_alerts(saved, range(max(seen, stored.start), stored.stop)), stored.stop
        yield list(map(json.loads, found.values()))


def _new_rankings(graph: StoredGraph) -> Iterator[list[Any]]:
    last = None
    while True:
        ranking = rankings.as_kept(graph, graph.settings.top)
        places = ranking["top"], ranking["harmonic"]
        yield [ranking] if ranking["top"] and places != last else []
        last = places

"""The runner with no services: the whole graph in one partition, in this process."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import NotRequired, TypedDict

from sketches.graph.edges import NEVER
from stream_app.clock import SECOND, rfc3339
from stream_app.core.partition import Partition
from stream_app.events import Events
from stream_app.graph.manifest import manifest_of, stored_settings
from stream_app.graph.progress import folder_cursor
from stream_app.graph.resident import ResidentGraph
from stream_app.queries.rankings import Place, places
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert
from stream_app.spam.damage import Damage, Unjudged, Witness
from stream_app.spam.unjudged import unjudged
from stream_app.spam.warm_up import learning_of, warming_up
from stream_app.stores.controls import FolderControls
from stream_app.stores.folder import FolderStore
from stream_app.stores.tables import Saved


class Summary(TypedDict):
    """Counts include what a state folder held before; the lists are of this run."""

    events: int
    skipped: int
    left_out: list[str]
    """The reader's sentences on what it passed over, if that was much."""
    late: int
    vertices: int
    edges: int
    bursts: int
    first_time: str | None
    last_time: str | None
    warm_up: str | None
    alerts: list[Alert]
    damage: list[Damage]
    unjudged: list[Unjudged]
    top: list[Place]
    measure: NotRequired[str]
    """With an exact ranking, what its scores are."""


class Replay:
    """Feed it batches in time order, then call `finish`."""

    def __init__(self, settings: Settings, store: FolderStore | None = None) -> None:
        self.settings = dataclasses.replace(settings, partitions=1)
        if store:
            stored_settings(store, self.settings, insist=True)
        self.partition = Partition(
            self.settings, 0, Saved(store, 0) if store else None, deferred=True
        )
        self.alerts: list[Alert] = []
        self._witness = Witness(round(settings.window * SECOND))
        self.partition.spam.incidents.witness = self._witness
        self._stored_until = self.partition.counts.watermark

    @property
    def graph(self) -> ResidentGraph:
        return ResidentGraph(self.partition.index)

    def feed(self, batches: Iterable[Events]) -> None:
        for events in batches:
            if len(events):
                self.partition.hold(events)
                self._advance(int(events.time[-1]))

    def finish(self, advance: Callable[[float], None] = lambda share: None) -> None:
        self._advance(self.partition.counts.peaks[1] + 1)
        for share in self.partition.balls.flush():
            advance(share)

    def summary(self, skipped: int = 0, left_out: Iterable[str] = ()) -> Summary:
        """The arguments are what the reader of the events says of them."""
        counts = self.partition.counts
        first, last = counts.first_time, counts.last_time
        return {
            "events": counts.events,
            "skipped": skipped,
            "left_out": list(left_out),
            "late": counts.late,
            "vertices": counts.vertices,
            "edges": counts.edges,
            "bursts": counts.bursts,
            "first_time": None if first is None else rfc3339(first),
            "last_time": None if last is None else rfc3339(last),
            "warm_up": None
            if last is None
            else warming_up(self.graph.history(last), last, self.settings),
            "alerts": self.alerts,
            "damage": self._witness.damage(),
            "unjudged": [] if last is None else self._unjudged(last),
            "top": places(self.partition.balls.top()[: self.settings.top]),
        }

    def _unjudged(self, last: int) -> list[Unjudged]:
        learning = learning_of(self.graph.history(last), last, self.settings)
        span = self._stored_until, learning.until if learning else NEVER
        if self.settings.warm_up == 0 or (self.settings.rule == "rate" and learning):
            return []
        return unjudged(
            self.partition.index.edges, *span, self.partition.spam.exempt, self.settings
        )

    def _advance(self, watermark: int) -> None:
        self.partition.advance(watermark)
        for alerts in self.partition.judge(self.graph, self.partition.counts.watermark):
            self.alerts += alerts


@contextmanager
def replaying(settings: Settings, state: Path | None) -> Iterator[Replay]:
    """A replay that continues the state folder, and writes it only if the block ends well."""
    if state is None:
        yield Replay(settings)
        return
    with closing(FolderStore(state)) as store:
        store.check_unclaimed()
        exempt = (*settings.exempt, *FolderControls(state).exempt())
        replay = Replay(dataclasses.replace(settings, exempt=exempt), store)
        yield replay
        pieces = chain(replay.partition.pieces(), [folder_cursor(settings)])
        store.commit(manifest_of(replay.settings), pieces)

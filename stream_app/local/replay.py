"""The runner with no services: the whole graph in one partition, in this process."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from stream_app.clock import rfc3339
from stream_app.core.partition import Partition
from stream_app.events import Events
from stream_app.graph.manifest import manifest_of, stored_settings
from stream_app.graph.resident import ResidentGraph
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert
from stream_app.spam.warm_up import warming_up
from stream_app.stores.folder import FolderStore
from stream_app.stores.tables import Saved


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

    def summary(self) -> dict[str, Any]:
        """Counts include what a state folder held before; alerts are those of this run."""
        counts = self.partition.counts
        first, last = counts.first_time, counts.last_time
        return {
            "events": counts.events,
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
            "top": [entry._asdict() for entry in self.partition.balls.top()[: self.settings.top]],
        }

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
        replay = Replay(settings, store)
        yield replay
        store.commit(manifest_of(replay.settings), replay.partition.changes())

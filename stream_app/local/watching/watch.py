"""The loop of `watch`: read, apply, judge and checkpoint, on one thread."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from threading import Event
from typing import TypeVar

from stream_app.core.pacing import is_flush_due, rest_after
from stream_app.core.partition import Partition
from stream_app.errors import HopwatchError
from stream_app.graph.manifest import manifest_of
from stream_app.graph.progress import Counts, Cursor, folder_cursor
from stream_app.graph.resident import ResidentGraph
from stream_app.graph.stored import StoredGraph
from stream_app.local.watching.feeds import Feeds
from stream_app.local.watching.forgetting import REQUESTS, forget_in_controls
from stream_app.local.watching.record import Summary, erasure
from stream_app.local.watching.sources import lag_of
from stream_app.serving.blocking.orders import Orders
from stream_app.serving.meters import Meters
from stream_app.serving.runner import Sources
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert
from stream_app.stores.folder import FolderStore
from stream_app.stores.tables import Changes, Saved

T = TypeVar("T")

_TICK = 0.05
_LEAST_REST = 0.25
_RETRY_SECONDS = 1
_WRITING = "writing the state folder"

_log = logging.getLogger("hopwatch")


class Watch:
    """The `Runner` of a state folder, which `store` must have claimed.

    The graph, the alerts and each log's position go into one transaction, so a restart goes on
    from a moment that the run before it really had.
    """

    recovering = False

    def __init__(
        self, settings: Settings, store: FolderStore, sources: Sources, feeds: Feeds
    ) -> None:
        self.settings, self.meters = settings, Meters()
        self.graph = StoredGraph(sources.store, settings)
        self.orders = Orders(settings, sources.controls, self.meters)
        self.summary = Summary.load(Saved(store, 0))
        self.stop = Event()
        self._store, self._controls, self._feeds = store, sources.controls, feeds
        with self.meters.stage_seconds.labels("recovery").time():
            self._partition = Partition(settings, 0, Saved(store, 0))
        self._alerts: list[Alert] = []
        self._obstacles: dict[str, str] = {}
        self._dirty = True
        self._busy_at = self._rest_until = self._flush_seconds = 0.0

    def partitions(self) -> dict[int, Partition]:
        return {0: self._partition}

    def obstacles(self) -> dict[str, str]:
        return self._obstacles.copy()

    def lag(self, progress: list[tuple[Counts, Cursor]]) -> int:
        return lag_of(self.summary)

    def touch(self) -> None:
        """Have a checkpoint follow. Any thread may."""
        self._dirty = True

    def run(self) -> None:
        """Until `stop` is set. After an error the memory may be half updated, and is not stored."""
        while not self.stop.is_set():
            has_read = self._step()
            if time.monotonic() >= self._rest_until or self._alerts:
                self._forget_as_asked()
                self.checkpoint()
            if not has_read:
                self.stop.wait(_TICK)
        self.checkpoint()

    def checkpoint(self) -> None:
        began, partition = time.monotonic(), self._partition
        if partition.balls.owing and is_flush_due(began - self._busy_at, self._flush_seconds):
            self._dirty = True
            for _ in partition.balls.flush():
                pass
            self._flush_seconds = time.monotonic() - began
        if self._dirty or self._feeds.pending != self.summary.pending:
            with self.meters.stage_seconds.labels("checkpoint").time():
                changes = self._capture()
            self._commit(changes)
            self.meters.checkpoint_seconds.observe(time.monotonic() - began)
        now = time.monotonic()
        self._rest_until = now + max(rest_after(now - began), _LEAST_REST)

    def _step(self) -> bool:
        """Returns whether there may be more to read at once."""
        partition, timer = self._partition, self.meters.stage_seconds.labels
        pardons = partition.spam.pardons
        self.orders.instruct(partition.spam)
        began = time.monotonic()
        if (events := self._feeds.poll(at_once=partition.spam.pardons is not pardons)) is not None:
            self._dirty = True
            partition.hold(events)
            timer("intake").observe(time.monotonic() - began)
        if partition.order.holding or partition.awaits_judging:
            began = time.monotonic()
            if partition.advance(self._feeds.watermark(partition.counts.peaks[1])):
                self._dirty, self._busy_at = True, time.monotonic()
                timer("index").observe(self._busy_at - began)
        if partition.awaits_judging:
            with timer("bursts").time():
                for alerts in partition.judge(
                    ResidentGraph(partition.index), partition.counts.watermark
                ):
                    self._dirty = True
                    self._raise(alerts)
        return events is not None and self._feeds.is_busy

    def _raise(self, alerts: list[Alert]) -> None:
        self._alerts += alerts
        for alert in alerts:
            self.meters.note_alert(alert)
            _log.warning("%s %r: %s", alert.get("level"), alert["sender"], alert["reason"])
        # Before the checkpoint: after a crash in between, the alert comes again and does no harm.
        self._insist(lambda: self.orders.heed(alerts))

    def _capture(self) -> Changes:
        self._dirty = False
        changes, alerts, self._alerts = self._partition.changes(), self._alerts, []
        changes.extend(folder_cursor(self.settings))
        self.summary.pending = self._feeds.pending
        positions = {path: log.position for path, log in self._feeds.logs.items()}
        self.summary.save(changes, alerts, positions)
        return changes

    def _commit(self, changes: Changes) -> None:
        self._insist(lambda: self._store.commit(manifest_of(self.settings), changes))

    def _forget_as_asked(self) -> None:
        if ids := self._insist(lambda: list(self._controls.read(REQUESTS))):
            self._partition.forget(ids)
            for log in self._feeds.logs.values():
                log.position.forget(ids)
            self._commit(self._capture())
            self._commit(erasure(Saved(self.graph.store, 0), ids))
            self._insist(lambda: self._finish_forgetting(ids))
            _log.info("forgot %d ids", len(ids))

    def _finish_forgetting(self, ids: list[str]) -> None:
        self._store.scrub()
        forget_in_controls(Path(self._store.place), ids)

    def _insist(self, call: Callable[[], T]) -> T:
        """Wait out a full disk. The logs keep what is not read meanwhile."""
        while True:
            try:
                result = call()
            except HopwatchError as error:
                if not self._obstacles:
                    _log.warning("%s must wait: %s", _WRITING, error)
                self._obstacles[_WRITING] = str(error)
                if self.stop.wait(_RETRY_SECONDS):
                    raise
            else:
                if self._obstacles.pop(_WRITING, None):
                    _log.info("%s goes on", _WRITING)
                return result

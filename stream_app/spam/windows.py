"""The window stage: find bursts, and say when each is due for a verdict."""

import numpy as np

from sketches.graph.arrays import Marks, distinct, grown
from sketches.graph.compiled import Ints, Rows
from sketches.graph.edges import Edges
from sketches.graph.keytable import MISSING
from stream_app.clock import NO_TIME, SECOND
from stream_app.graph.index import keys_in_column
from stream_app.settings import Settings
from stream_app.spam.evidence import Check
from stream_app.spam.sliding import ENTRY, LANE, slide
from stream_app.spam.verdict import GROWTH
from stream_app.stores.tables import Changes, Journal, Saved

_BURST = ("due", "started", "checked")
_RECENT_TIMES = 8


class WindowStage:
    """A checkpoint appends the window entries that changed, as rows of the two keys, the time
    and the state of the sender's burst. Now and then it writes only the unexpired ones anew.
    """

    def __init__(self, settings: Settings, edges: Edges) -> None:
        self._edges = edges
        self.length, self._threshold = round(settings.window * SECOND), settings.threshold
        self._lanes, self._entries = np.zeros(0, LANE), np.zeros(0, ENTRY)
        self._unsaved = Marks()
        self._log = Journal[Rows]("windows")
        self._logged = self._kept = 0
        self._times = np.zeros(0, np.int64)
        self._compacted = NO_TIME

    @property
    def now(self) -> int:
        """The earliest of the last few times: a wild one must not expire everything."""
        return int(self._times.min()) if len(self._times) else NO_TIME

    def apply(self, senders: Rows, edges: Rows, times: Ints) -> tuple[list[Check], int]:
        """The checks that fell due, in order, and how many bursts began."""
        due, members, bursts = self._slide(senders, edges, times, self._threshold)
        if not len(due):
            return [], bursts
        vertices = self._edges.vertices
        rows = due[:, 0].astype(np.int32)
        keys = vertices.keys(self._edges.ends_of(members)[1])
        checks = map(
            Check,
            vertices.keys(rows).tolist(),
            vertices.names(rows).to_pylist(),
            due[:, 1].tolist(),
            due[:, 2].tolist(),
            map(np.sort, np.split(keys, np.cumsum(due[:-1, 3]))),
            due[:, 4].tolist(),
        )
        return list(checks), bursts

    def _slide(
        self, senders: Rows, edges: Rows, times: Ints, threshold: int
    ) -> tuple[Ints, Rows, int]:
        self._lanes = grown(self._lanes, 2 * len(self._edges.vertices))
        self._entries = grown(self._entries, len(self._edges))
        self._unsaved.add(edges)
        times_seen = np.append(self._times, times)
        self._times = times_seen[np.diff(times_seen, prepend=NO_TIME) != 0][-_RECENT_TIMES:]
        lanes, entries = self._lanes, self._entries
        return slide(lanes, entries, senders, edges, times, self.length, threshold, GROWTH)

    def save(self, changes: Changes) -> None:
        edges = self._unsaved.take()
        if len(edges):
            now = self.now
            if self._logged > 2 * self._kept + 1000 or abs(now - self._compacted) > self.length:
                edges = self._take_log(edges)
                self._compacted, self._kept, self._logged = now, len(edges), 0
            edges = edges[self._entries["time"][edges] > now - self.length]
            self._log.append(edges)
            self._logged += len(edges)
            self._kept = min(self._kept, self._logged)
        self._log.save(changes, lambda edges: self._rows(edges).T)

    def load(self, saved: Saved) -> None:
        self._log.load(saved, lambda columns: self._restore(columns.T))
        self._unsaved.take()
        self._logged = self._kept = sum(map(len, self._log.entries.values()))

    def copy(self, old: "WindowStage") -> None:
        """Take over the windows of a stage on other `Edges`, but for edges that are gone."""
        self._restore(old._rows(old._take_log(old._unsaved.take())))
        self._log = old._log

    def _take_log(self, unsaved: Rows) -> Rows:
        edges = distinct(np.concatenate([unsaved, *self._log.entries.values()]))
        for number in list(self._log.entries):
            self._log.remove(number)
        return edges

    def _lanes_in_use(self, senders: Rows) -> Ints:
        lanes: Ints = 2 * senders.astype(np.int64) + self._lanes["in_use"][2 * senders]
        return lanes

    def _rows(self, edges: Rows) -> Ints:
        senders, recipients = self._edges.ends_of(edges)
        keys = [self._edges.vertices.keys(end).view(np.int64) for end in (senders, recipients)]
        lanes = self._lanes_in_use(senders)
        burst = [self._lanes[field][lanes] for field in _BURST]
        return np.column_stack((*keys, self._entries["time"][edges], *burst))

    def _restore(self, rows: Ints) -> Rows:
        rows = rows[np.argsort(rows[:, 2], kind="stable")]
        senders, recipients = (self._edges.vertices.find(keys_in_column(rows, c)) for c in (0, 1))
        edges = self._edges.find(senders, recipients)
        known = edges != MISSING
        rows, senders, edges = rows[known], senders[known], edges.compress(known)
        self._slide(senders, edges, rows[:, 2].copy(), threshold=2**31)
        lanes = self._lanes_in_use(senders)
        for column, field in enumerate(_BURST, 3):
            self._lanes[field][lanes] = rows[:, column]
        return edges

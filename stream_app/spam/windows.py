"""The window stage: find bursts, and say when each is due for a verdict."""

from itertools import pairwise

import numpy as np

from sketches.graph.arrays import grown, offsets_of, run_starts
from sketches.graph.compiled import Bools, Ints, Rows
from sketches.graph.edges import Edges
from sketches.graph.keytable import MISSING, KeyTable
from stream_app.clock import NO_TIME, SECOND
from stream_app.settings import Settings
from stream_app.spam.evidence import Check
from stream_app.spam.sliding import ENTRY, LANE, slide
from stream_app.spam.verdict import GROWTH
from stream_app.stores.tables import Changes, Journal, Saved

_BURST = ("due", "started", "checked")
_RECENT_TIMES = 8
_SPARE_ENTRIES = 1 << 14


class WindowStage:
    """Only senders and edges that were lately in a window take memory, under numbers of their own.

    A checkpoint appends the window entries that changed, as rows of the two keys, the time
    and the state of the sender's burst. Now and then it writes only the unexpired ones anew.
    """

    def __init__(self, settings: Settings, edges: Edges) -> None:
        self._edges = edges
        self.length, self._threshold = round(settings.window * SECOND), settings.threshold
        self._senders, self._members = KeyTable(), KeyTable()
        self._lanes, self._entries = np.zeros(0, LANE), np.zeros(0, ENTRY)
        self._most_members = _SPARE_ENTRIES
        self._log = Journal[Ints]("windows")
        self._logged = self._kept = 0
        self._times = np.zeros(0, np.int64)
        self._compacted = NO_TIME
        self._has_changed = False

    @property
    def now(self) -> int:
        """The earliest of the last few times: a wild one must not expire everything."""
        return int(self._times.min()) if len(self._times) else NO_TIME

    def apply(self, senders: Rows, edges: Rows, times: Ints) -> tuple[list[Check], int]:
        """The checks that fell due, in order, and how many bursts began."""
        if len(self._members) > self._most_members:
            self._shed()
        due, members, bursts = self._slide(senders, edges, times, self._threshold)
        if not len(due):
            return [], bursts
        vertices = self._edges.vertices
        rows = self._senders.keys[due[:, 0]].astype(np.int32)
        keys = vertices.keys(self._ends_of(members)[1])
        spans = pairwise(offsets_of(due[:, 3]).tolist())
        checks = map(
            Check,
            vertices.keys(rows).tolist(),
            vertices.names(rows).to_pylist(),
            due[:, 1].tolist(),
            due[:, 2].tolist(),
            (np.sort(keys[start:stop]) for start, stop in spans),
            due[:, 4].tolist(),
        )
        return list(checks), bursts

    def save(self, changes: Changes) -> None:
        if self._has_changed:
            entries, now = self._entries[: len(self._members)], self.now
            wanted = entries["time"] > now - self.length
            if self._logged > 2 * self._kept + 1000 or abs(now - self._compacted) > self.length:
                for number in list(self._log.entries):
                    self._log.remove(number)
                self._compacted, self._kept, self._logged = now, int(wanted.sum()), 0
            else:
                wanted &= entries["is_unsaved"] > 0
            self._log.append(self._rows(wanted).T)
            self._logged += int(wanted.sum())
            entries["is_unsaved"], self._has_changed = 0, False
        self._log.save(changes)

    def load(self, saved: Saved) -> None:
        self._log.load(saved)
        for columns in self._log.entries.values():
            self._restore(columns.T)
        self._entries["is_unsaved"], self._has_changed = 0, False

    def copy(self, old: "WindowStage") -> None:
        """Take over the windows of a stage on other `Edges`, but for edges that are gone."""
        self._restore(old._rows(old._entries["time"][: len(old._members)] > old.now - self.length))
        self._log = old._log
        for number in list(self._log.entries):
            self._log.remove(number)

    def _slide(
        self, senders: Rows, edges: Rows, times: Ints, threshold: int
    ) -> tuple[Ints, Rows, int]:
        senders = self._senders.add(senders.astype(np.uint64))
        members = self._members.add(edges.astype(np.uint64))
        lanes = self._lanes = grown(self._lanes, 2 * len(self._senders))
        entries = self._entries = grown(self._entries, len(self._members))
        times_seen = np.concatenate((self._times, times))
        self._times = times_seen[run_starts(times_seen)][-_RECENT_TIMES:].copy()
        self._has_changed |= len(times) > 0
        return slide(lanes, entries, senders, members, times, self.length, threshold, GROWTH)

    def _shed(self) -> None:
        """Let go of the senders whose windows have all expired, and of edges in no window."""
        lanes = self._lanes[: 2 * len(self._senders)].reshape(-1, 2)
        entries = self._entries[: len(self._members)]
        is_recent = (lanes["clock"] > self.now - self.length) & (lanes["serial"] > 0)
        is_active = is_recent[:, 0] | is_recent[:, 1]
        held = np.flatnonzero(is_active[entries["sender"]] & (entries["serial"] > 0))
        serials = lanes["serial"][entries["sender"][held]]
        held = held[(serials == entries["serial"][held, None]).any(axis=1)]

        places = np.zeros(len(entries), np.int32)
        places[held] = np.arange(len(held))
        self._lanes, self._entries = lanes[is_active].ravel(), entries[held]
        for records, ends in (
            (self._lanes, ("oldest", "newest")),
            (self._entries, ("older", "newer")),
        ):
            for end in ends:
                records[end] = places[records[end]]
        self._entries["sender"] = (np.cumsum(is_active) - 1)[self._entries["sender"]]
        senders, members = self._senders.keys[is_active], self._members.keys[held]
        self._senders, self._members = KeyTable(), KeyTable()
        self._senders.add(senders)
        self._members.add(members)
        self._most_members = 2 * len(held) + _SPARE_ENTRIES

    def _ends_of(self, members: Rows | Ints) -> tuple[Rows, Rows]:
        return self._edges.ends_of(self._members.keys[members].astype(np.int32))

    def _lanes_in_use(self, senders: Rows) -> Ints:
        lanes: Ints = 2 * senders.astype(np.int64) + self._lanes["in_use"][2 * senders]
        return lanes

    def _rows(self, wanted: Bools) -> Ints:
        members = np.flatnonzero(wanted)
        keys = [self._edges.vertices.keys(end).view(np.int64) for end in self._ends_of(members)]
        lanes = self._lanes_in_use(self._entries["sender"][members])
        burst = [self._lanes[field][lanes] for field in _BURST]
        return np.column_stack((*keys, self._entries["time"][members], *burst))

    def _restore(self, rows: Ints) -> None:
        rows = rows[np.argsort(rows[:, 2], kind="stable")]
        keys = (rows[:, column].copy().view(np.uint64) for column in (0, 1))
        senders, recipients = map(self._edges.vertices.find, keys)
        edges = self._edges.find(senders, recipients)
        known = edges != MISSING
        rows, senders, edges = rows[known], senders[known], edges.compress(known)
        self._slide(senders, edges, rows[:, 2].copy(), threshold=2**31)
        lanes = self._lanes_in_use(self._senders.find(senders.astype(np.uint64)))
        for column, field in enumerate(_BURST, 3):
            self._lanes[field][lanes] = rows[:, column]

"""The budget stage: count first contacts, say who needs a look, and store what is left."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from sketches.graph.arrays import Marks, distinct
from sketches.graph.compiled import Bools, Bytes, Ints, Rows
from sketches.graph.edges import NEVER, Edges
from stream_app.clock import NO_TIME
from stream_app.graph.index import Indexed
from stream_app.graph.links import Graph
from stream_app.settings import Settings
from stream_app.spam import headroom, marks
from stream_app.spam.budget import SPAN, WARN, Spending, block_limit, leeway, unripe
from stream_app.spam.gauges import Gauges
from stream_app.spam.marks import COUNTS, OUTSIDER, TEACHES
from stream_app.spam.warm_up import NO_LEARNING, Learning, learning_of
from stream_app.stores.tables import Changes, Journal, Saved, fields_of, keys_in

_SENDERS_AT_ONCE = 4096


class BudgetStage:
    """`due` holds, for each sender that may have passed a limit, the time from which to look."""

    def __init__(self, settings: Settings, edges: Edges) -> None:
        self._settings = settings
        self.due = Journal[int]("due")
        self.learning, self.is_warm = NO_LEARNING, settings.warm_up == 0
        self._latest = self._now = NO_TIME
        self._is_moved = False
        self._start(edges)

    def _start(self, edges: Edges) -> None:
        self.edges, self._marked = edges, len(edges)
        self._gauges, counted = Gauges(), marks.having(edges, COUNTS)
        counted = counted[np.argsort(edges.since[counted])]
        self._gauges.add(edges.ends_of(counted)[0], edges.since[counted])
        # Senders whose rows must be written: now, after the next verdicts, and the next day.
        self._unsaved, self._doubtful, self._recent = Marks(), Marks(), Marks()

    def __len__(self) -> int:
        return len(self.due) + len(self._doubtful)

    def apply(self, judged: Indexed, sides: Bytes) -> None:
        counted = marks.mark_new(self.edges, self._marked, judged.edges, sides)
        self._marked = len(self.edges)
        if not len(counted):
            return
        senders, times = judged.senders[counted], judged.times[counted]
        self.rewrite(senders[self.edges.marks[judged.edges[counted]] & OUTSIDER > 0])
        self._latest = int(times[-1])
        over = self._gauges.add(senders, times)
        rows, firsts = np.unique(senders[over], return_index=True)
        keys = self.edges.vertices.keys(rows)
        for key, time in zip(keys.tolist(), times[over[firsts]].tolist(), strict=True):
            self.look_from(key, time)

    def rewrite(self, senders: Rows) -> None:
        self._unsaved.add(senders)
        if not self.is_warm:  # their mail may turn out to have been in the warm-up
            self._doubtful.add(senders)

    def look_from(self, key: int, time: int) -> None:
        if time < self.due.entries.get(key, NEVER):
            self.due.put(key, time)

    def learn(self, graph: Graph, as_of: int, until: int) -> None:
        """Find out how much of the mail up to `until` fell in the warm-up."""
        if self.is_warm:
            return
        found = learning_of(graph.history(as_of), as_of, self._settings)
        self.learning, self.is_warm = found or Learning(until + 1, NO_TIME), found is not None
        if self.is_warm or self._latest <= until:
            self._unsaved.add(self._doubtful.take())

    def rows(self, keys: Sequence[int]) -> Rows:
        return self.edges.vertices.find(np.array(keys, np.uint64))

    def of(self, key: int) -> Spending:
        return self._spending(self.rows([key]))

    def offends(self, found: Spending, since: Ints | int, until: int) -> Bools:
        """Which of the edges from `since` to `until` were over the limit for a warning."""
        is_new = (np.maximum(since, self.learning.until) <= found.times) & (found.times <= until)
        return is_new & (found.marks & COUNTS > 0) & (found.used > found.warn)

    def sift(self, until: int) -> list[int]:
        """Settle up to that time those who have passed no limit, and return the others."""
        keys = [key for key, time in self.due.entries.items() if time <= until]
        suspects = []
        for start in range(0, len(keys), _SENDERS_AT_ONCE):
            some = keys[start : start + _SENDERS_AT_ONCE]
            found = self._spending(self.rows(some))
            since = np.repeat([self.due.entries[key] for key in some], np.diff(found.offsets))
            over = found.tally(self.offends(found, since, until)) > 0
            for key, is_over, time in zip(some, over, self._pass(some, found, until), strict=True):
                if is_over:
                    suspects.append(key)
                else:
                    self._settle(key, time)
        return suspects

    def settle(self, key: int, found: Spending, until: int) -> None:
        """The sender is judged up to that time."""
        self._settle(key, *self._pass([key], found, until))

    def change(self, key: int, after: int, until: int, add: int = 0, remove: int = 0) -> None:
        """Change the marks of the sender's edges that count, in a range of time."""
        row = self.rows([key])
        edges = self.edges.out.take(row[row >= 0]).values
        times = self.edges.since[edges]
        edges = edges[(after < times) & (times <= until) & (self.edges.marks[edges] & COUNTS > 0)]
        if len(edges):
            marks.change(self.edges, edges, add, remove)
            self._gauges.allow(row, WARN)
            if (self.edges.marks[edges] & OUTSIDER).any():
                self._unsaved.add(row)

    def unteach(self, key: int, offences: Ints, first: int = NO_TIME) -> None:
        """The sender's mail from `first` on, that was not ripe at an offence, never will be."""
        if not len(offences):
            return
        edges, row = self.edges, self.rows([key])
        sent = edges.out.take(row).values
        spoilt = unripe(sent, edges.since, edges.marks, offences, first, *self.learning)
        marks.change(edges, spoilt, remove=TEACHES)
        if (edges.marks[spoilt] & OUTSIDER).any():
            self._unsaved.add(row)

    def excuse(self, key: int, after: int, until: int) -> None:
        """That mail was legitimate: it counts no more, and is the sender's habit at once."""
        self.change(key, after, until, add=TEACHES, remove=COUNTS)

    def tidy(self, now: int) -> None:
        """Have the rows looked at again that held a day which may since have passed."""
        self._now = now
        self._unsaved.add(self._recent.take())

    def move_to(self, edges: Edges) -> None:
        self._start(edges)
        for key in [key for key in self.due.entries if self.rows([key])[0] < 0]:
            self.due.remove(key)
        self.rewrite(distinct(edges.ends_of(marks.having(edges, OUTSIDER))[0]))
        self._is_moved = True

    def save(self, changes: Changes) -> None:
        self.due.save(changes)
        if self._is_moved:
            changes.cleared.add(headroom.TABLE)
            self._is_moved = False
        unsaved, least = self._unsaved.take(), block_limit(0, 0, leeway(self._settings))
        for start in range(0, len(unsaved), _SENDERS_AT_ONCE):
            rows = unsaved[start : start + _SENDERS_AT_ONCE]
            found = self._spending(rows)
            is_recent = found.tally(found.times + SPAN > self._now) > 0
            is_kept = is_recent | (found.block_at_last > least)
            values = compress(headroom.rows_of(found), is_kept)
            changes.put(headroom.TABLE, self._fields(rows[is_kept]), values)
            changes.drop(headroom.TABLE, self._fields(rows[~is_kept]))
            self._recent.add(rows[is_recent])

    def load(self, saved: Saved) -> None:
        self._start(self.edges)
        self.due.load(saved)
        for piece in saved.scan(headroom.TABLE):
            rows = self.edges.vertices.find(keys_in(piece))
            self._recent.add(rows[rows >= 0])
            if not self.is_warm:
                self._doubtful.add(rows[rows >= 0])

    def _pass(self, keys: Sequence[int], found: Spending, until: int) -> list[int]:
        """Note each sender's limit at that time, and return the time of its next edge."""
        nexts = found.offsets[:-1] + found.tally(found.times <= until)
        known = nexts > found.offsets[:-1]
        self._gauges.allow(self.rows(keys)[known], found.warn[nexts[known] - 1])
        times = np.where(nexts < found.offsets[1:], np.append(found.times, 0)[nexts], NEVER)
        return list(times.tolist())

    def _settle(self, key: int, next_time: int) -> None:
        if next_time == NEVER:
            self.due.remove(key)
        else:
            self.due.put(key, next_time)

    def _spending(self, rows: Rows) -> Spending:
        keys = self.edges.vertices.keys(rows).tolist()
        due = np.array([self.due.entries.get(key, NEVER) for key in keys], np.int64)
        return Spending.of(self.edges, rows, due, self.learning, self._settings)

    def _fields(self, rows: Rows) -> list[bytes]:
        return fields_of(self.edges.vertices.keys(rows))

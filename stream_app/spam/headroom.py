"""What the policy service asks of the stored graph, to stop a thief before the stages can.

A sender that has written to outside strangers has a row in the table `budgets`, until its day
has passed, or for good if it has a raised limit. The row is words: the limit once all its mail is
ripe, then up to 128 of the day's edges, each as the fields of `_Step`.
"""

from typing import NamedTuple

import numpy as np

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bools, Bytes, Ints, Words, kernel
from sketches.graph.edges import NEVER, SINCE, alive
from sketches.graph.hashing import keys_of_ids
from sketches.graph.vertices import part_of
from stream_app.graph.history import History
from stream_app.graph.stored import StoredGraph
from stream_app.settings import Settings
from stream_app.spam.budget import SPAN, Spending, block_limit, leeway
from stream_app.spam.marks import COUNTS
from stream_app.spam.warm_up import is_warm
from stream_app.stores.tables import Saved, fields_of

TABLE = "budgets"
_MOST_STEPS = 128


class Pardon(NamedTuple):
    """A release: what the sender did up to `time` no longer counts."""

    time: int
    not_spam: bool
    tried_since: int | None = None
    """If the block merely ran out: from when on the sender's mail has made no acquaintances."""
    blocked: int | None = None
    """When the block began."""


class Headroom(NamedTuple):
    """The sender is blocked once it has written to more outside strangers than `limit`."""

    limit: int
    used: int


class _Step(NamedTuple):
    time: Ints
    left: Ints
    """The edges that count, from this one on."""
    ripe: Ints
    limit_until_ripe: Ints


_WORDS = len(_Step._fields)


def headroom(
    graph: StoredGraph,
    sender: str,
    now: int,
    pardon: Pardon | None,
    settings: Settings,
    history: History | None = None,
) -> Headroom | None:
    """None where nobody may be blocked. Exemptions are the caller's to check.

    It is one read, if the caller keeps `graph.history(now)` and passes it, or the warm-up has no
    length. Past 128 strangers in a day it errs in the sender's favour, by under 1%.
    """
    if settings.rule != "strangers":
        return None
    if settings.warm_up != 0:
        history = history or graph.history(now)
        if not is_warm(history, now - history.step, settings):
            return None
    key = keys_of_ids([sender])
    row = Saved(graph.store, int(part_of(key, len(graph.parts))[0])).get(TABLE, fields_of(key)[0])
    least = block_limit(0, 0, leeway(settings))
    if row is None:
        return Headroom(least, 0)
    words = np.frombuffer(row, np.int64)
    steps = _Step(*words[1:].reshape(-1, _WORDS).T)
    limit = max(least, _first(steps.limit_until_ripe[steps.ripe > now], int(words[0])))
    since = max(now - SPAN, pardon.time) if pardon else now - SPAN
    if pardon and pardon.not_spam:  # the stage may not have heard of it yet
        run = _first(steps.left, 0) - _first(steps.left[steps.time > pardon.time], 0)
        limit = max(limit, block_limit(run, 0, leeway(settings)))
    return Headroom(limit, _first(steps.left[steps.time > since], 0))


def strangers(
    graph: StoredGraph, sender: str, recipients: Words, pardon: Pardon | None = None
) -> Bools:
    """Which of these outside recipients, given by key, would count against the sender's budget."""
    wrote, heard = graph.between(keys_of_ids([sender]), recipients)
    first = wrote[:, SINCE]
    is_new = first == NEVER  # a deleted edge is no new one
    if pardon and pardon.tried_since is not None:
        is_new |= (pardon.tried_since <= first) & (first <= pardon.time)
    counts: Bools = is_new & ~alive(heard)
    return counts


def rows_of(spending: Spending) -> list[bytes]:
    """The stored row of each sender."""
    columns = spending.times, spending.marks, spending.ripe, spending.block_until_ripe
    return Ragged(*_rows(spending.offsets, *columns, spending.block_at_last)).to_bytes()


def _first(values: Ints, otherwise: int) -> int:
    return int(values[0]) if len(values) else otherwise


@kernel
def _rows(
    offsets: Ints, times: Ints, marks: Bytes, ripe: Ints, until_ripe: Ints, at_last: Ints
) -> tuple[Ints, Ints]:
    starts = np.zeros(len(offsets), np.int64)
    words = np.empty(len(at_last) + _WORDS * len(times), np.int64)
    for sender in range(len(at_last)):
        at, end = starts[sender], offsets[sender + 1]
        words[at] = at_last[sender]
        at += 1
        first, left = end, 0
        while first > offsets[sender] and times[first - 1] + SPAN > times[end - 1]:
            first -= 1
            left += marks[first] & COUNTS != 0
        every, count = -(-left // _MOST_STEPS), left
        for i in range(first, end):
            if marks[i] & COUNTS:
                if (count - left) % every == 0:
                    words[at], words[at + 1] = times[i], left
                    words[at + 2], words[at + 3] = ripe[i], until_ripe[i]
                    at += _WORDS
                left -= 1
        starts[sender + 1] = at
    return starts, words[: starts[-1]]

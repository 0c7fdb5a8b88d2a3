"""Hold an account to its budget of strangers before the stages have heard of its mail."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketches.graph.hashing import keys_of_ids
from stream_app import clock
from stream_app.clock import SECOND
from stream_app.graph.history import History
from stream_app.graph.stored import StoredGraph
from stream_app.serving.blocking.orders import Orders
from stream_app.serving.policy.ledger import Ledger
from stream_app.spam.budget import SPAN
from stream_app.spam.headroom import Headroom, headroom, strangers

_FREE = 5
"""Recipients that pass with no look at the graph. Most accounts never have more in the ledger."""

_TRUSTED_FOR = 5 * SECOND
_UNJUDGED_STEP = 25
_MOST_CREDITS = 10_000


class _Credit(NamedTuple):
    """The ledger's entries up to the `last` are within the budget, even if all are strangers."""

    last: int
    until: int


class Gate:
    """Any thread may call it. It raises HopwatchError where the store fails."""

    def __init__(self, graph: StoredGraph, ledger: Ledger, orders: Orders) -> None:
        self._graph, self._ledger, self._orders = graph, ledger, orders
        self._credits: dict[int, _Credit] = {}
        self._measuring = threading.Lock()
        self._history: History | None = None
        self._history_until = 0

    def count(self, account: str, recipient: str) -> None:
        """Enter an outside recipient, and block the account if that is one too many."""
        now, (key, theirs) = clock.now(), keys_of_ids([account, recipient]).tolist()
        pardon = self._orders.pardon_of(account)
        has_lapsed = pardon is not None and pardon.tried_since is not None
        count = self._ledger.enter(key, theirs, now, lasting=has_lapsed)
        if not self._is_covered(key, count, now):
            with self._measuring:  # one look serves all the connections that wait for it
                if not (self._is_covered(key, count, now) or self._orders.block_on(account)):
                    self._renew(account, key, count, now)

    def hear(self, sender: str, recipients: Sequence[str]) -> None:
        """An outsider's mail has been accepted, so an answer goes to no stranger."""
        theirs, *accounts = keys_of_ids([sender, *recipients]).tolist()
        self._ledger.hear([(account, theirs) for account in accounts], clock.now())

    def knows(self, sender: str) -> bool:
        return self._graph.names(keys_of_ids([sender])) != [None]

    def _is_covered(self, key: int, count: int, now: int) -> bool:
        credit = self._credits.get(key)
        return count <= _FREE or bool(credit and count <= credit.last and now < credit.until)

    def _renew(self, account: str, key: int, count: int, now: int) -> None:
        room = self._measure(account, key, now)
        if room and room.used > room.limit:
            self._orders.impose(
                account,
                f"Tried to write to {room.used:,} outside strangers within a day, "
                f"where the limit for this sender is {room.limit:,}.",
            )
            return
        if len(self._credits) > _MOST_CREDITS:
            self._credits.clear()
        left = room.limit - room.used if room else _UNJUDGED_STEP
        self._credits[key] = _Credit(count + left, now + _TRUSTED_FOR)

    def _measure(self, account: str, key: int, now: int) -> Headroom | None:
        """The stored budget, with the strangers that only the ledger has added to it."""
        graph, pardon = self._graph, self._orders.pardon_of(account)
        since = max(now - SPAN, pardon.time if pardon else 0)
        room = self._stored(account, now)
        while True:
            entries = self._ledger.entries(key)
            recent = np.array([one for one, time in entries.items() if time > since], np.uint64)
            ahead = recent[strangers(graph, account, recent, pardon)] if room else recent[:0]
            # A checkpoint in between has moved recipients from the one count to the other.
            if not room or room == (room := self._stored(account, now)):
                break
        if len(ahead):
            heard = self._ledger.has_heard([(key, one) for one in ahead.tolist()], now)
            ahead = ahead[~np.array(heard)]
        self._ledger.strike(key, entries.keys() - set(ahead.tolist()))
        return room and Headroom(room.limit, room.used + len(ahead))

    def _stored(self, account: str, now: int) -> Headroom | None:
        graph, pardon = self._graph, self._orders.pardon_of(account)
        if now > self._history_until:
            self._history, self._history_until = graph.history(now), now + _TRUSTED_FOR
        room = headroom(graph, account, now, pardon, graph.settings, self._history)
        if room:  # a warm-up that has ended stays ended
            self._history_until = now + SPAN
        return room

"""Gather the evidence for checks, and the names for their alerts, in few reads of the graph."""

from collections import deque
from collections.abc import Sequence
from itertools import accumulate, islice, pairwise

import numpy as np
import pyarrow as pa

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Words
from sketches.graph.edges import NEVER, SINCE, Edges, alive
from sketches.graph.hashing import keys_of
from sketches.graph.keytable import MISSING
from stream_app.graph.links import Graph, find_links
from stream_app.spam.evidence import EXAMINED, Check, Contacts, Evidence

_RECENT_NAMES = 100_000


def contacts_of(
    edges: Edges, checks: Sequence[Check], window: int, excused: Sequence[int]
) -> list[Contacts]:
    """Whoever a sender wrote to by its time in `excused` is known to it, however recently."""
    if not checks:
        return []
    times = [check.time - window for check in checks]
    sizes = [len(check.recipients) for check in checks]
    senders = edges.vertices.find(np.array([check.sender for check in checks], np.uint64))
    recipients = edges.vertices.find(np.concatenate([check.recipients for check in checks]))
    senders = senders.repeat(sizes)
    sent, received = edges.find(senders, recipients), edges.find(recipients, senders)
    wrote, heard = np.full((2, len(sent)), NEVER)
    for since, rows, as_of in ((wrote, sent, np.maximum(times, excused)), (heard, received, times)):
        (known,) = (rows != MISSING).nonzero()
        if len(known):
            lives, then = edges.lives_of(rows[known]), np.array(as_of).repeat(sizes)[known]
            since[known] = np.where(alive(lives, then), lives[:, SINCE], NEVER)
    marks = np.zeros(len(sent), np.uint8)
    marks[sent != MISSING] = edges.marks[sent[sent != MISSING]]
    spans = pairwise([0, *accumulate(sizes)])
    return [
        Contacts(check.time, as_of, check.started, wrote[a:b], heard[a:b], marks[a:b])
        for check, as_of, (a, b) in zip(checks, times, spans, strict=True)
    ]


class Gatherer:
    def __init__(self) -> None:
        self.pairs_tested = self.false_positives = 0
        self._recent: deque[pa.Array] = deque()
        self._recent_count = 0

    def remember(self, recipients: pa.Array) -> None:
        """A batch's recipients: other partitions may not have stored their names yet."""
        self._recent.append(recipients)
        self._recent_count += len(recipients)
        while self._recent_count - len(self._recent[0]) > _RECENT_NAMES:
            self._recent_count -= len(self._recent.popleft())

    def forget(self) -> None:
        self._recent.clear()
        self._recent_count = 0

    def evidence(self, graph: Graph, cases: Sequence[tuple[Check, Contacts]]) -> list[Evidence]:
        if not cases:
            return []
        times = [contacts.as_of for _, contacts in cases]
        history = graph.history(max(times))
        keys = np.array([check.sender for check, _ in cases], np.uint64)
        sets = [check.recipients[:EXAMINED] for check, _ in cases] + list(keys[:, None])
        found = find_links(graph, sets, times + times)

        gathered = []
        for i, (_, contacts) in enumerate(cases):
            links, sender = found[i], found[len(cases) + i].standing
            self.pairs_tested += len(sets[i]) * (len(sets[i]) - 1) - len(links.pairs)
            self.false_positives += links.upper_bound - len(links.pairs)
            gathered.append(
                Evidence(
                    **vars(contacts),
                    out_degrees=links.standing.out_degrees,
                    in_degrees=links.standing.in_degrees,
                    first_seen=links.standing.first_seen,
                    links=links.pairs,
                    upper_bound=links.upper_bound,
                    sender_out_degree=int(sender.out_degrees[0]),
                    sender_in_degree=int(sender.in_degrees[0]),
                    history=history,
                )
            )
        return gathered

    def names(self, graph: Graph, keys: Words) -> dict[int, str | None]:
        """`keys` must be in order."""
        names = dict(zip(keys.tolist(), graph.names(keys), strict=True))
        missing = keys[np.array([name is None for name in names.values()], np.bool_)]
        batches, count = reversed(self._recent), 4
        while len(missing) and (some := list(islice(batches, count))):
            recipients, count = pa.concat_arrays(some), 4 * count
            keys = keys_of(Ragged.from_text(recipients))
            places = np.minimum(missing.searchsorted(keys), len(missing) - 1)
            found = np.flatnonzero(missing[places] == keys)
            names.update(zip(keys[found].tolist(), recipients.take(found).to_pylist(), strict=True))
            missing = np.delete(missing, places[found])
        return names

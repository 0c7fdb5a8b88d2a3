"""The largest runs of mail to strangers that fell in the warm-up, read from the edges."""

import numpy as np

from sketches.graph.compiled import Ints
from sketches.graph.edges import Edges
from stream_app.clock import SECOND, rfc3339
from stream_app.settings import Settings
from stream_app.spam import marks
from stream_app.spam.budget import SPAN, WARN
from stream_app.spam.damage import Unjudged
from stream_app.spam.exemptions import Exemptions

_LISTED = 10
_MOST_EXAMINED = 1000


def unjudged(
    edges: Edges, first: int, until: int, exempt: Exemptions, settings: Settings
) -> list[Unjudged]:
    """In that range of time, the largest first. One for each sender."""
    since = edges.since[: len(edges)]
    rows = np.flatnonzero((first <= since) & (since < until)).astype(np.int32)
    rows = rows[edges.marks[rows] > 0]
    senders = edges.ends_of(rows)[0]
    counts = np.bincount(senders)
    busy = np.flatnonzero(counts > min(settings.threshold, WARN)).astype(np.int32)
    busy = busy[np.argsort(-counts[busy], kind="stable")[:_MOST_EXAMINED]]
    kept = np.isin(senders, busy)
    rows, senders = rows[kept], senders[kept]
    order = np.argsort(senders, kind="stable")
    rows, senders = rows[order], senders[order]

    found: list[Unjudged] = []
    for sender, name in zip(busy.tolist(), edges.vertices.names(busy).to_pylist(), strict=True):
        sent = rows[slice(*np.searchsorted(senders, (sender, sender + 1)))]
        sent = sent[~marks.had_written(edges, sent)]
        times = edges.since[sent]
        outside = np.sort(times[edges.marks[sent] & marks.COUNTS > 0])
        size, time = max(
            _largest_run(np.sort(times), round(settings.window * SECOND), settings.threshold),
            _largest_run(outside, SPAN, WARN),
            key=lambda run: run[0],
        )
        if size and name not in exempt:
            found.append({"sender": name, "time": rfc3339(time), "recipients": size})
    return sorted(found, key=lambda one: (-one["recipients"], one["sender"]))[:_LISTED]


def _largest_run(times: Ints, span: int, limit: int) -> tuple[int, int]:
    """The size and start of the longest run in which each span holds more than the limit."""
    is_over = times[limit:] - times[: max(len(times) - limit, 0)] < span
    bounds = np.flatnonzero(np.diff(is_over, prepend=False, append=False)).reshape(-1, 2)
    if not len(bounds):
        return 0, 0
    first, end = bounds[np.argmax(bounds[:, 1] - bounds[:, 0])].tolist()
    return end - first + limit, int(times[first])

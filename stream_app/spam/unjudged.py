"""The largest runs of mail to strangers that fell in the warm-up, read from the edges."""

from collections.abc import Iterator

import numpy as np

from sketches.graph.compiled import Ints, Rows
from sketches.graph.edges import Edges
from stream_app.clock import SECOND, rfc3339
from stream_app.settings import Settings
from stream_app.spam import marks
from stream_app.spam.budget import SPAN, WARN
from stream_app.spam.damage import Unjudged
from stream_app.spam.exemptions import Exemptions

_LISTED = 10
_SENDERS_AT_ONCE = 1 << 14


def unjudged(
    edges: Edges, first: int, until: int, exempt: Exemptions, settings: Settings
) -> list[Unjudged]:
    """In that range of time, the largest first. One for each sender."""
    since = edges.since[: len(edges)]
    is_wanted = (first <= since) & (since < until) & (edges.marks[: len(edges)] > 0)
    counts = np.bincount(edges.ends[:, 0][is_wanted])
    busy = np.flatnonzero(counts > min(settings.threshold, WARN)).astype(np.int32)
    window = round(settings.window * SECOND)
    runs: list[tuple[int, int, int]] = []
    for start in range(0, len(busy), _SENDERS_AT_ONCE):
        sent = edges.out.take(busy[start : start + _SENDERS_AT_ONCE]).values
        sent = sent[is_wanted[sent]]
        runs += _runs(edges, sent[~marks.had_written(edges, sent)], window, settings.threshold)
        runs += _runs(edges, sent[edges.marks[sent] & marks.COUNTS > 0], SPAN, WARN)

    found: dict[str, Unjudged] = {}
    for size, time, row in sorted(runs, key=lambda run: (-run[0], run[1])):
        [name] = edges.vertices.names(np.array([row], np.int32)).to_pylist()
        if name not in exempt:
            found.setdefault(name, {"sender": name, "time": rfc3339(time), "recipients": size})
        if len(found) == _LISTED:
            break
    return list(found.values())


def _runs(edges: Edges, sent: Rows, span: int, limit: int) -> Iterator[tuple[int, int, int]]:
    """The size, start and sender of each run in which every span holds more than the limit.

    `sent` has each sender's edges together, in the order of their times.
    """
    senders, times = edges.ends_of(sent)[0], edges.since[sent]
    count = max(len(sent) - limit, 0)
    is_over = (senders[limit:] == senders[:count]) & (times[limit:] - times[:count] < span)
    bounds: Ints = np.flatnonzero(np.diff(is_over, prepend=False, append=False))
    firsts, ends = bounds[0::2], bounds[1::2]
    sizes = ends - firsts + limit
    return zip(sizes.tolist(), times[firsts].tolist(), senders[firsts].tolist(), strict=True)

"""Give state of format 1 what the budgets need, so that an upgrade draws no wave of alerts."""

import numpy as np
import pyarrow as pa

from sketches.graph.arrays import distinct
from sketches.graph.compiled import Rows
from sketches.graph.edges import Edges
from stream_app.clock import DAY, NO_TIME
from stream_app.events import Events
from stream_app.graph.expiry import latest_sure
from stream_app.graph.stored import StoredGraph
from stream_app.spam import marks
from stream_app.spam.senders import Incident, Senders
from stream_app.spam.sides import INBOUND, Site

SWEEPS_LEARN = 35 * DAY
"""Format 1 does not say how widely each sender writes. A monthly circular shows it by then."""

_FEWEST = 6  # so few contacts raise no limit
_EDGES_AT_ONCE = 1 << 16


def present(graph: StoredGraph) -> int:
    """The event time of the upgrade."""
    return max(latest_sure(counts.peaks) for counts in graph.counts())


def adopt(edges: Edges, senders: Senders, site: Site, graph: StoredGraph, now: int) -> Rows:
    """What each sender has done becomes its habit, but for alerted bursts. Returns who has one."""
    rows = np.arange(len(edges.vertices), dtype=np.int32)
    rows = rows[edges.out.lengths(rows) > _FEWEST]
    every = edges.out.take(rows).values
    every = every[edges.since[every] != NO_TIME]
    for start in range(0, len(every), _EDGES_AT_ONCE):
        some = every[start : start + _EDGES_AT_ONCE]
        writers, readers = edges.ends_of(some)
        others = distinct(readers)
        names = pa.array(graph.names(edges.vertices.keys(others)), pa.string()).fill_null("")
        ends = edges.vertices.names(writers), names.take(np.searchsorted(others, readers))
        sides = site.sides(Events(*ends, np.zeros(len(some), np.int64), np.zeros(len(some), bool)))
        marks.mark_new(edges, 0, some[sides != INBOUND], sides[sides != INBOUND])
        marks.change(edges, some, remove=marks.COUNTS)

    for key, sender in senders.entries.items():
        sender.used = now
        senders.use(key, now)  # so that it is saved
        row = edges.vertices.find(np.array([key], np.uint64))
        sent = edges.out.take(row[row >= 0]).values
        times = edges.since[sent]
        for span in sender.memory.alerted:
            alerted = sent[(span.first <= times) & (times <= span.last)]
            marks.change(edges, alerted, remove=marks.TEACHES)
            sender.incident = Incident(span.first, span.last)
    return distinct(edges.ends_of(marks.having(edges, marks.OUTSIDER))[0])

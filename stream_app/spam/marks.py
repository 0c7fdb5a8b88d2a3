"""An edge's mark: what the message that made the edge means for its sender's budget."""

import numpy as np

from sketches.graph.compiled import Bools, Bytes, Ints, Rows, kernel
from sketches.graph.edges import Edges, alive
from sketches.graph.keytable import MISSING
from stream_app.spam import sides

JUDGED = 1
"""It was made by mail that is judged."""
COLLEAGUE = 2
OUTSIDER = 4
"""The recipient is an outside address that had not written to the sender."""
COUNTS = 8
"""It counts against the budget."""
TEACHES = 16
"""It may count as the sender's habit."""
BOUNCED = 32

_OF_SIDE = np.full(5, JUDGED, np.uint8)
_OF_SIDE[sides.COLLEAGUE] |= COLLEAGUE
_OF_SIDE[sides.OUTSIDE] |= OUTSIDER | COUNTS | TEACHES
_OF_SIDE[sides.PLAIN] |= COUNTS | TEACHES


def mark_new(edges: Edges, first_new: int, used: Rows, sides: Bytes) -> Ints:
    """Mark the edges that some judged messages made. Returns the messages that count."""
    counted = _mark(edges.marks, first_new, used, sides, _OF_SIDE)
    if len(counted):
        answers = had_written(edges, used[counted])
        edges.marks[used[counted[answers]]] = JUDGED
        counted = counted[~answers]
    return counted


def had_written(edges: Edges, rows: Rows) -> Bools:
    """Whether the recipient of each edge had written to its sender by then."""
    senders, recipients = edges.ends_of(rows)
    reverse = edges.find(recipients, senders)
    found: Bools = reverse != MISSING
    found[found] = alive(edges.lives_of(reverse[found]), edges.since[rows[found]])
    return found


def drew_alert(marks: Bytes) -> Bools:
    found: Bools = marks & (COUNTS | TEACHES) == COUNTS
    return found


def change(edges: Edges, rows: Rows, add: int = 0, remove: int = 0) -> None:
    edges.marks[rows] = edges.marks[rows] & (255 - remove) | add
    edges.touch(rows)


def having(edges: Edges, mark: int) -> Rows:
    return np.flatnonzero(edges.marks[: len(edges)] & mark).astype(np.int32)


@kernel
def _mark(marks: Bytes, first_new: int, edges: Rows, sides: Bytes, of_side: Bytes) -> Ints:
    counted = np.empty(len(edges), np.int64)
    found = 0
    for i in range(len(edges)):
        if edges[i] >= first_new and not marks[edges[i]]:
            marks[edges[i]] = of_side[sides[i]]
            counted[found] = i
            found += marks[edges[i]] & COUNTS != 0
    return counted[:found]

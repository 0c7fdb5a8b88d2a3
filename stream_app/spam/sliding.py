"""The kernel that slides every sender's window, in constant time an event.

A window is a linked list through the sender's edges, oldest first. A sender has two windows, or
*lanes*. An event that is a whole window away from the lane in use goes to the other, so a wild
or very late time does not wipe a burst in progress.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.graph.compiled import AHEAD, Ints, Rows, kernel, prefetch

Records = NDArray[Any]

LANE = np.dtype(
    [
        ("clock", np.int64),  # the latest time in the lane
        ("started", np.int64),  # when its burst began
        ("checked", np.int64),  # when that was last checked
        ("due", np.int32),  # the count at which it is checked again; 0 outside a burst
        ("count", np.int32),
        ("oldest", np.int32),
        ("newest", np.int32),
        ("serial", np.int32),  # counts the sender's windows; 0 for a lane never used
        ("open", np.int16),  # 1 while events of one time are being added
        ("in_use", np.int16),  # in lane 0: which lane the sender used last
    ]
)
ENTRY = np.dtype(
    [
        ("time", np.int64),
        ("older", np.int32),
        ("newer", np.int32),
        ("serial", np.int32),  # that of the window that holds it, or 0
        ("sender", np.int32),
        ("is_unsaved", np.int64),
    ]
)


@kernel
def slide(
    lanes: Records,
    entries: Records,
    senders: Rows,
    edges: Rows,
    times: Ints,
    window: int,
    threshold: int,
    growth: float,
) -> tuple[Ints, Rows, int]:
    """Add messages to windows; `lanes` has two records a sender and `entries` one an edge.

    Returns the checks that fell due as rows of (sender, time, start of burst, recipients, time
    of the oldest), the edges in their windows one check after another, and the number of bursts
    that began.
    """
    checks = np.empty((len(senders), 5), np.int64)
    members = np.empty(0, np.int32)
    opened = np.empty(len(senders), np.int64)
    found = listed = bursts = waiting = 0
    for i in range(len(senders)):
        if i + AHEAD < len(senders):
            prefetch(lanes, 2 * senders[i + AHEAD])
            prefetch(lanes, 2 * senders[i + AHEAD] + 1)
            prefetch(entries, edges[i + AHEAD])
        at = _lane_for(lanes, senders[i], times[i], window)
        if not lanes[at]["open"]:
            _expire(lanes[at], entries, times[i], window, threshold)
            opened[waiting] = at
            waiting += 1
        _enter(lanes, at, entries, edges[i])
        if i + 1 < len(senders) and times[i + 1] == times[i]:
            continue

        for at in opened[:waiting]:
            lane = lanes[at]
            lane["open"] = 0
            if lane["count"] <= threshold:
                lane["due"] = 0
            elif lane["count"] >= lane["due"] or lane["clock"] - lane["checked"] >= window:
                if lane["due"] == 0:
                    lane["started"] = lane["clock"]
                    bursts += 1
                lane["due"], lane["checked"] = np.ceil(lane["count"] * growth), lane["clock"]
                checks[found, 0], checks[found, 1] = at // 2, lane["clock"]
                checks[found, 2], checks[found, 3] = lane["started"], lane["count"]
                checks[found, 4] = entries[lane["oldest"]]["time"]
                found += 1
                members = _list(lane, entries, members, listed)
                listed += lane["count"]
        waiting = 0
    return checks[:found], members[:listed], bursts


@kernel
def _lane_for(lanes: Records, sender: int, time: int, window: int) -> int:
    first = 2 * sender
    at = first + lanes[first]["in_use"]
    if lanes[at]["serial"] == 0 or abs(time - lanes[at]["clock"]) >= window:
        serial = max(lanes[first]["serial"], lanes[first + 1]["serial"]) + 1
        at ^= 1
        lanes[first]["in_use"] = at - first
        lane = lanes[at]
        if lane["serial"] == 0 or abs(time - lane["clock"]) >= window:
            lane["serial"], lane["clock"], lane["count"] = serial, time, 0
    return at  # type: ignore[no-any-return]


@kernel
def _expire(lane: Any, entries: Records, time: int, window: int, threshold: int) -> None:
    lane["clock"], lane["open"] = max(lane["clock"], time), 1
    while lane["count"] and entries[lane["oldest"]]["time"] <= lane["clock"] - window:
        _remove(lane, entries, lane["oldest"])
    if lane["count"] < threshold:
        lane["due"] = 0


@kernel
def _enter(lanes: Records, at: int, entries: Records, edge: int) -> None:
    entry, lane = entries[edge], lanes[at]
    for holder in (at, at ^ 1):
        if entry["serial"] and entry["serial"] == lanes[holder]["serial"]:
            _remove(lanes[holder], entries, edge)
    entry["time"], entry["serial"], entry["older"] = lane["clock"], lane["serial"], lane["newest"]
    entry["sender"], entry["is_unsaved"] = at // 2, 1
    if lane["count"]:
        entries[lane["newest"]]["newer"] = edge
    else:
        lane["oldest"] = edge
    lane["newest"] = edge
    lane["count"] += 1


@kernel
def _remove(lane: Any, entries: Records, edge: int) -> None:
    entry = entries[edge]
    if edge == lane["oldest"]:
        lane["oldest"] = entry["newer"]
    else:
        entries[entry["older"]]["newer"] = entry["newer"]
    if edge == lane["newest"]:
        lane["newest"] = entry["older"]
    else:
        entries[entry["newer"]]["older"] = entry["older"]
    entry["serial"] = 0
    lane["count"] -= 1


@kernel
def _list(lane: Any, entries: Records, members: Rows, listed: int) -> Rows:
    if listed + lane["count"] > len(members):
        members = np.concatenate((members, np.empty(listed + lane["count"], np.int32)))
    edge = lane["oldest"]
    for at in range(listed, listed + lane["count"]):
        members[at] = edge
        edge = entries[edge]["newer"]
    return members

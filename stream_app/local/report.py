"""The page for a finished replay, as one file."""

from collections.abc import Mapping, Sequence
from itertools import compress, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sketches.balls.lazy import DEGREE
from sketches.balls.overlap import BallGroup
from sketches.graph.hashing import keys_of_ids
from stream_app.clock import SECOND, rfc3339
from stream_app.errors import InputError
from stream_app.local.replay import Replay
from stream_app.queries.contacts import sample_of
from stream_app.serving.web.page import report_page
from stream_app.spam.damage import HOW_TO_JUDGE

_ALERTS_KEPT, _RANKS_KEPT = 200, 100
_MOST_STEPS = 150
_ROUND_STEPS = (600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 86_400, 7 * 86_400)


def write_report(path: Path, replay: Replay, summary: Mapping[str, Any], title: str) -> None:
    """It holds the newest alerts, the head of the ranking, and look-ups of those in them."""
    alerts, top = summary["alerts"][::-1][:_ALERTS_KEPT], summary["top"][:_RANKS_KEPT]
    named = {entry["vertex"] for entry in top} | {alert["sender"] for alert in alerts}
    for bursts in (summary["damage"], summary["unjudged"]):
        largest = sorted(bursts, key=lambda burst: -burst["recipients"])[:_ALERTS_KEPT]
        named.update(burst["sender"] for burst in largest)
    # Among these too, the page seeks a group to draw beside an alert.
    named.update(name for alert in alerts[:20] for name in alert["sample"][:5])
    page = report_page(
        {
            "title": title,
            "summary": {**summary} | {"alerts": len(summary["alerts"]), "top": top},
            "alerts": alerts,
            "how_to_judge": HOW_TO_JUDGE,
            "throughput": _throughput(replay),
            "vertices": _look_up(replay, sorted(named)),
        }
    )
    try:
        path.write_text(page.html, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write the report {path}: {error.strerror}") from None


def _look_up(replay: Replay, names: Sequence[str]) -> list[dict[str, Any]]:
    index, lazy = replay.partition.index, replay.partition.balls.lazy
    # Under --keep, a sender may have been forgotten since its alert.
    names = list(compress(names, index.vertices.find(keys_of_ids(names)) >= 0))
    keys = keys_of_ids(names)
    rows = index.vertices.find(keys)
    degrees = lazy.counts[rows, DEGREE]
    sizes = BallGroup(lazy.sketch, lazy.two, rows, degrees).sizes()
    found = []
    for i, name in enumerate(names):
        recipients = replay.graph.neighbours_of(keys[i : i + 1], written_to=True).keys.values
        size: dict[str, Any] = {"vertex": name, "one_hop": int(degrees[i]) + 1}
        size.update(zip(("two_hop", "low", "high"), map(round, sizes[i]), strict=True))
        found.append(size | sample_of(replay.graph, recipients))
    return found


def _throughput(replay: Replay) -> dict[str, Any]:
    """As the API gives it, but over event time."""
    first, last = replay.partition.counts.first_time, replay.partition.counts.last_time
    if first is None or last is None:
        return {"step_seconds": 0, "steps": []}
    history = replay.graph.history(last)
    least = max((last - first) // _MOST_STEPS, 1)
    wanted = next((s * SECOND for s in _ROUND_STEPS if s * SECOND >= least), least)
    step = -(-wanted // history.step) * history.step  # the history knows whole windows only
    bounds = np.arange(first // step, last // step + 2) * step
    steps = [
        {
            "time": rfc3339(end),
            "events_per_second": (history.totals(end).messages - history.totals(start).messages)
            * SECOND
            / step,
        }
        for start, end in pairwise(bounds.tolist())
    ]
    return {"step_seconds": step / SECOND, "steps": steps}

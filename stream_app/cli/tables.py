"""Alerts and rankings, laid out for people."""

from collections.abc import Mapping, Sequence
from typing import Any

from stream_app.cli.output import print_table, say

_ALERTS_SHOWN = 50
_SINGULARS = {
    "events": "event",
    "skipped": "skipped",
    "late": "late",
    "vertices": "vertex",
    "edges": "edge",
    "bursts": "burst",
}


def print_ranking(
    top: Sequence[Mapping[str, Any]], title: str = "Most central", measure: str | None = None
) -> None:
    rows = ((rank, entry["vertex"], entry["score"]) for rank, entry in enumerate(top, 1))
    print_table(title, ("#", "vertex", measure or "score"), rows)


def print_rankings(ranking: Mapping[str, Any]) -> None:
    """A message of the ranking topic. An older one has no `harmonic`."""
    time = ranking["time"] or "no known time"
    print_ranking(ranking["top"], f"Most central within two hops, at {time}")
    if ranking.get("harmonic"):
        say("")
        time = ranking["harmonic_time"] or "no known time"
        title = f"Most central in the whole graph, at {time}"
        print_ranking(ranking["harmonic"], title, "harmonic")


def print_alert(alert: Mapping[str, Any]) -> None:
    say(f"{alert['time']}  {alert['sender']}  (score {alert['score']:.2f})")
    say(f"    {alert['reason']}")


def print_summary(summary: Mapping[str, Any]) -> None:
    """The result of a replay."""
    shown = [name for name in _SINGULARS if summary[name] or name not in ("skipped", "late")]
    say(", ".join(f"{summary[n]:,} {_SINGULARS[n] if summary[n] == 1 else n}" for n in shown))
    if summary["first_time"]:
        say(f"from {summary['first_time']} to {summary['last_time']}")
    alerts = summary["alerts"]
    say("")
    say(f"{len(alerts):,} spam alert{'s' * (len(alerts) != 1)}" if alerts else "No spam alerts")
    for sentence in summary["left_out"]:
        say(sentence)
    if summary["warm_up"]:
        say(f"Still warming up: {summary['warm_up']}")
    for alert in alerts[:_ALERTS_SHOWN]:
        print_alert(alert)
    if len(alerts) > _ALERTS_SHOWN:
        say(f"... and {len(alerts) - _ALERTS_SHOWN:,} more; --json lists them all")
    if summary["top"]:
        say("")
        print_ranking(summary["top"], measure=summary.get("measure"))


def print_status(status: Mapping[str, Any]) -> None:
    counted = ("events", "vertices", "edges", "bursts", "alerts", "late", "dead_letters", "workers")
    lines = {name.replace("_", " "): f"{status[name]:,}" for name in counted}
    if status["unowned_partitions"]:
        lines["workers"] += f" ({status['unowned_partitions']} partitions have none)"
    lines["lag"] = f"{status['lag']:,} records" + ", at rest" * status["at_rest"]
    lines["latest event"] = status["last_time"] or "none"
    lines["warm-up"] = status["warm_up"] or "over"
    if status.get("harmonic_left_out"):
        lines["harmonic"] = f"left out: {status['harmonic_left_out']}"
    for name, value in lines.items():
        say(f"{name:<14}{value}")

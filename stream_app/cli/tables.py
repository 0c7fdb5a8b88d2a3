"""Alerts and rankings, laid out for people."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from stream_app.cli.output import print_table, say

if TYPE_CHECKING:
    from stream_app.spam.damage import Damage, Unjudged

_ALERTS_SHOWN = 50
_TEXTS_SHOWN = 3
_FACTS = {"origins": "From", "claimed_senders": "Sent as", "messages": "Queue ids"}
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


def print_alert(alert: Mapping[str, Any], with_advice: bool = True) -> None:
    level = "BLOCK" if alert.get("level") == "block" else "warn"
    say(f"{alert['time']}  {level}  {alert['sender']}  (score {alert['score']:.2f})")
    say(f"    {alert['reason']}")
    for key, label in _FACTS.items():
        if alert.get(key):
            say(f"    {label}: {_some(alert[key])}")
    if with_advice and "advice" in alert:
        for line in alert["advice"].split("\n"):
            say(f"    {line}")


def _some(texts: Sequence[str], counted: bool = False) -> str:
    more = f" and {len(texts) - _TEXTS_SHOWN:,} more" if counted else ", ..."
    return ", ".join(texts[:_TEXTS_SHOWN]) + more * (len(texts) > _TEXTS_SHOWN)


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
    latest_block = next((one for one in reversed(alerts[:_ALERTS_SHOWN]) if "advice" in one), None)
    for alert in alerts[:_ALERTS_SHOWN]:
        print_alert(alert, with_advice=alert is latest_block)
    if len(alerts) > _ALERTS_SHOWN:
        say(f"... and {len(alerts) - _ALERTS_SHOWN:,} more; --json lists them all")
    _print_damage(summary["damage"])
    _print_unjudged(summary["unjudged"])
    if summary["top"]:
        say("")
        print_ranking(summary["top"], measure=summary.get("measure"))


def _print_damage(damage: Sequence["Damage"]) -> None:
    if damage:
        say("")
        has_origins = any(one["origins"] for one in damage)
        columns = ["sender", "recipients", "first", "last", *["origins"] * has_origins]
        rows = (
            [one["sender"], one["recipients"], one["first_time"], one["last_time"]]
            + [_some(one["origins"], counted=True)] * has_origins
            for one in damage[:_ALERTS_SHOWN]
        )
        print_table("Damage in all", columns, rows)


def _print_unjudged(unjudged: Sequence["Unjudged"]) -> None:
    from stream_app.spam.damage import HOW_TO_JUDGE

    if unjudged:
        say("")
        title = "Unjudged: the largest bursts to strangers in the warm-up"
        rows = ((one["sender"], one["recipients"], one["time"]) for one in unjudged)
        print_table(title, ("sender", "recipients", "from"), rows)
        say(HOW_TO_JUDGE)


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

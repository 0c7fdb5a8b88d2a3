"""Real streams, into which small simulated blasts at their own members are mixed.

python -m benchmarks.spamtrial eu-core manufacturer collegemsg

False alerts are the share of the untouched stream's bursts that drew an alert. Recall is the share
of attacks that drew one while they ran. `--rule rate` is the plain rate limit.
"""

import bisect
import random
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import click

from benchmarks.detectors import UNSCORED, Alerts, Detector, Event, hopwatch, path_of, read_stream
from stream_app.settings import Settings

WINDOW, THRESHOLD = 600, 10
KINDS = ("fresh", "hijack", "popular", "repeat")
EACH = 8


class Span(NamedTuple):
    sender: str
    first: int
    last: int


class Score(NamedTuple):
    bursts: int
    false_share: float
    recall: dict[str, float]


def find_bursts(events: list[Event]) -> list[Span]:
    windows: dict[str, dict[str, int]] = defaultdict(dict)
    running: dict[str, int] = {}
    bursts: list[Span] = []
    for time, sender, recipient in events:
        window = {other: at for other, at in windows[sender].items() if at > time - WINDOW}
        window[recipient] = time
        windows[sender] = window
        if len(window) <= THRESHOLD:
            running.pop(sender, None)
        elif sender in running:
            bursts[running[sender]] = bursts[running[sender]]._replace(last=time)
        else:
            running[sender] = len(bursts)
            bursts.append(Span(sender, time, time))
    return bursts


def add_attacks(
    events: list[Event], rng: random.Random
) -> tuple[list[Event], list[tuple[str, Span]]]:
    first_rows: dict[str, int] = {}
    for row, (_, sender, recipient) in enumerate(events):
        first_rows.setdefault(sender, row)
        first_rows.setdefault(recipient, row)
    accounts, rows = list(first_rows), list(first_rows.values())
    mixed, attacks = list(events), []
    for number, kind in enumerate(KINDS * EACH):
        row = rng.randrange(int(len(events) * UNSCORED), len(events))
        seen = accounts[: bisect.bisect(rows, row)]
        sender = rng.choice(seen) if kind == "hijack" else f"new-{number}"
        pool = [account for account in seen if account != sender]
        size = min(rng.choice((15, 30, 60)), len(pool) // 2)
        if kind == "popular":
            received = Counter(event[2] for event in events[:row])
            targets = sorted(received, key=lambda one: rng.expovariate(received[one]))[:size]
        else:
            targets = rng.sample(pool, size)
        for day in (0, 2) if kind == "repeat" else (0,):
            start = events[row][0] + day * 86_400
            mixed += [(start + 3 * i, sender, target) for i, target in enumerate(targets)]
        attacks.append((kind, Span(sender, start, start + 3 * size)))
    mixed.sort(key=lambda event: event[0])
    return mixed, attacks


def is_alerted(alerts: Alerts, span: Span) -> bool:
    return any(span.first <= time <= span.last for time, _ in alerts.get(span.sender, ()))


def score(detect: Detector, events: list[Event], seeds: Iterable[int], rounds: int) -> Score:
    scored_from = events[int(len(events) * UNSCORED)][0]
    bursts = [burst for burst in find_bursts(events) if burst.first >= scored_from]
    alerts = detect(events)
    false = sum(is_alerted(alerts, burst) for burst in bursts)
    caught, tried = Counter[str](), 0
    for rng in map(random.Random, seeds):
        for _ in range(rounds):
            mixed, attacks = add_attacks(events, rng)
            alerts, tried = detect(mixed), tried + EACH
            caught.update(kind for kind, span in attacks if is_alerted(alerts, span))
    recall = {kind: caught[kind] / tried for kind in KINDS}
    return Score(len(bursts), false / max(len(bursts), 1), recall)


@click.command(help=__doc__)
@click.argument("streams", nargs=-1, required=True)
@click.option("--seed", "seeds", multiple=True, default=(1, 2, 3), show_default=True)
@click.option("--rounds", default=4, show_default=True, help="For each seed.")
@click.option("--rule", default="strangers", type=click.Choice(["strangers", "clustering", "rate"]))
@click.option("--sensitivity", default=0.5, show_default=True)
def main(streams: list[str], seeds: list[int], rounds: int, rule: str, sensitivity: float) -> None:
    detect = hopwatch(Settings(rule=rule, sensitivity=sensitivity))
    for stream in streams:
        found = score(detect, read_stream(path_of(stream)), seeds, rounds)
        kinds = ", ".join(f"{kind} {share:.1%}" for kind, share in found.recall.items())
        recall = sum(found.recall.values()) / len(KINDS)
        print(
            f"{stream}: {found.bursts:,} bursts, {found.false_share:.1%} false, "
            f"{recall:.1%} recall ({kinds})"
        )


if __name__ == "__main__":
    main()

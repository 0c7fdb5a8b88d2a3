"""Real mail, into which simulated thefts of an account are mixed; beside plain rate limits.

python -m benchmarks.stolentrial enron eu-core manufacturer collegemsg

False alerts and blocks are those on the untouched stream, for each 1,000 account-months. For each
kind of theft it prints the share that drew an alert, and a block, while it ran, with the median
number of victims reached before that. docs/spam.md describes the kinds.
"""

import random
import statistics
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import click

from benchmarks.detectors import (
    DOMAIN,
    INSIDE,
    UNSCORED,
    Alerts,
    Detector,
    Event,
    hopwatch,
    path_of,
    rate_limit,
    read_stream,
)
from stream_app.settings import Settings

MONTH = 30 * 86_400
OUTBOUND = {"blast": (500, 1), "one-message": (200, 0), "drip": (300, 90), "padded": (300, 3)}
"""Victims, and the mean seconds between two."""
KINDS = (*OUTBOUND, "address-book", "directory")
MESSAGE_SIZES = {"drip": (1, 5), "address-book": (1, 20, 100), "directory": (1, 20, 100)}
DETECTORS = {
    "hopwatch": hopwatch(Settings(local_domain=(DOMAIN,))),
    "100 recipients an hour": rate_limit(100, 3600),
    "50 outside recipients a day": rate_limit(50, 86_400, outside_only=True),
    "200 outside recipients a day": rate_limit(200, 86_400, outside_only=True),
}


class Attack(NamedTuple):
    kind: str
    sender: str
    events: list[Event]
    victim_times: list[int]


class Caught(NamedTuple):
    share: float
    reached: float


class Score(NamedTuple):
    false_alerts: float
    false_blocks: float
    alerted: dict[str, Caught]
    blocked: dict[str, Caught]


def as_mail(events: list[Event]) -> list[Event]:
    """Numbers become addresses of the site."""
    if "@" in events[0][1]:
        return events
    return [(time, f"u{a}{INSIDE}", f"u{b}{INSIDE}") for time, a, b in events]


def make_attack(
    kind: str, start: int, pairs: list[tuple[str, str]], used: set[str], rng: random.Random
) -> Attack:
    """`pairs` are the edges before it."""
    contacts: dict[str, dict[str, None]] = defaultdict(dict)
    for sender, recipient in pairs:
        contacts[sender][recipient] = contacts[recipient][sender] = None
    fewest = 30 if kind == "address-book" else 1
    senders = {sender for sender, _ in pairs if sender.endswith(INSIDE)} - used
    sender = rng.choice(sorted(one for one in senders if len(contacts[one]) >= fewest))
    used.add(sender)
    book = list(contacts[sender])
    if kind == "address-book":
        victims, gap = rng.sample(book, len(book)), 3
    elif kind == "directory":
        staff = [one for one in contacts if one.endswith(INSIDE) and one != sender]
        victims, gap = rng.sample(staff, min(len(staff), 1000)), 1
    else:
        domains = [one.partition("@")[2] for one in contacts if not one.endswith(INSIDE)]
        domains = domains or [f"d{number}.example" for number in range(200)]
        count, gap = OUTBOUND[kind]
        victims = [f"x{rng.randrange(10**8):08}@{rng.choice(domains)}" for _ in range(count)]
    size = rng.choice(MESSAGE_SIZES.get(kind, (1,)))
    events = [(start + gap * (i - i % size), sender, victim) for i, victim in enumerate(victims)]
    times = [time for time, _, _ in events]
    if kind == "padded":
        events += [(time - back, sender, rng.choice(book)) for time in times for back in (1, 2)]
    return Attack(kind, sender, events, times)


def make_rounds(events: list[Event], seeds: Iterable[int], rounds: int) -> list[list[Attack]]:
    """Each has four attacks of each kind, on different accounts."""
    first_rows: dict[tuple[str, str], int] = {}
    for row, (_, sender, recipient) in enumerate(events):
        first_rows.setdefault((sender, recipient), row)
    made = []
    for rng in map(random.Random, seeds):
        for _ in range(rounds):
            used: set[str] = set()
            made.append([])
            for kind in KINDS * 4:
                end = rng.randrange(int(len(events) * UNSCORED), len(events))
                pairs = [pair for pair, row in first_rows.items() if row < end]
                made[-1].append(make_attack(kind, events[end - 1][0] + 1, pairs, used, rng))
    return made


def outcome(attack: Attack, alerts: Alerts, must_block: bool) -> tuple[bool, int]:
    """Whether it was caught, and the victims before that. The deciding message is stopped."""
    first, last = min(attack.events)[0], attack.victim_times[-1]
    found = alerts.get(attack.sender, ())
    times = [time for time, blocks in found if first <= time <= last and blocks >= must_block]
    return bool(times), sum(time < min(times, default=last + 1) for time in attack.victim_times)


def score(detect: Detector, events: list[Event], rounds: list[list[Attack]]) -> Score:
    scored = events[int(len(events) * UNSCORED) :]
    months = len({(sender, time // MONTH) for time, sender, _ in scored})
    false = [one for found in detect(events).values() for one in found if one[0] >= scored[0][0]]
    outcomes = defaultdict(list)
    for attacks in rounds:
        added = [event for attack in attacks for event in attack.events]
        alerts = detect(sorted(events + added, key=lambda event: event[0]))
        for attack in attacks:
            for must_block in (False, True):
                outcomes[attack.kind, must_block].append(outcome(attack, alerts, must_block))

    def caught(kind: str, must_block: bool) -> Caught:
        hits, reached = zip(*outcomes[kind, must_block], strict=True)
        return Caught(statistics.fmean(hits), statistics.median(reached))

    return Score(
        1000 * len(false) / months,
        1000 * sum(blocks for _, blocks in false) / months,
        *({kind: caught(kind, must_block) for kind in KINDS} for must_block in (False, True)),
    )


def without_domains(detect: Detector) -> Detector:
    def plain(events: list[Event]) -> Alerts:
        found = detect([(time, a.replace("@", "."), b.replace("@", ".")) for time, a, b in events])
        return {sender.replace(f".{DOMAIN}", INSIDE): some for sender, some in found.items()}

    return plain


@click.command(help=__doc__)
@click.argument("streams", nargs=-1, required=True)
@click.option("--seed", "seeds", multiple=True, default=(1, 2, 3), show_default=True)
@click.option("--rounds", default=5, show_default=True, help="For each seed.")
@click.option("--plain", is_flag=True, help="Give hopwatch ids with no domains, as in chat.")
@click.option("--baselines/--no-baselines", default=True)
def main(streams: list[str], seeds: list[int], rounds: int, plain: bool, baselines: bool) -> None:
    detectors = DETECTORS | ({"hopwatch": without_domains(hopwatch(Settings()))} if plain else {})
    for stream in streams:
        events = as_mail(read_stream(path_of(stream)))
        made = make_rounds(events, seeds, rounds)
        for name, detect in list(detectors.items())[: None if baselines else 1]:
            found = score(detect, events, made)
            false = f"{found.false_alerts:.2f} false alerts, {found.false_blocks:.2f} false blocks"
            print(f"{stream}, {name}: {false}")
            for kind in KINDS:
                alerted, blocked = found.alerted[kind], found.blocked[kind]
                print(
                    f"  {kind:<13} alerted {alerted.share:4.0%} after {alerted.reached:<6g}"
                    f" blocked {blocked.share:4.0%} after {blocked.reached:g}"
                )


if __name__ == "__main__":
    main()

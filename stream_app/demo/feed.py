"""Generated mail for a running pipeline: a month of history, then a steady flow."""

import itertools
import random
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from threading import Event

from stream_app.broker import kafka
from stream_app.broker.sender import Sender
from stream_app.clock import DAY, SECOND
from stream_app.demo.traffic import Traffic, generate_traffic
from stream_app.events import Events
from stream_app.reading.records import encode_records
from stream_app.settings import Settings

_DAYS = 30
_PAUSE = 0.5  # the local broker slows with the number of records that it holds
_FIRST_ATTACK, _BETWEEN_ATTACKS = 30, 120  # in beats
_TARGETS, _TARGETS_A_BEAT = 25, 4
_LARGEST_CIRCLE = 20
_LURES = ("lottery", "invoice-due", "parcel-notice", "account-check", "free-cruise")

Beat = list[tuple[str, str]]


def publish_demo(settings: Settings, note: Callable[[str], None], stop: Event) -> None:
    """Until `stop` is set. It outlasts an outage of the brokers."""
    topic, began = kafka.Topics(settings).edges, _now()
    traffic = generate_traffic(settings.seed, days=_DAYS, start=began - _DAYS * DAY)
    with kafka.open_consumer(settings) as consumer:
        # After a restart, the history would all be late.
        is_new = not any(span.stop for span in kafka.spans_of(consumer, topic).values())
    what = f"{_DAYS} days of generated mail, then more" if is_new else "more generated mail"
    note(f"Publishing {what} to {topic} until interrupted. Its spammers are simulated.")

    with closing(Sender(settings)) as publisher:

        def send(events: Events) -> None:
            for record in encode_records(events):
                publisher.send_patiently(record, note, stop)

        if is_new:
            send(traffic.events)
        flow, latest = beats(traffic, random.Random(began)), began
        while not stop.wait(_PAUSE):
            latest = max(latest, _now())  # the clock may be set back
            send(Events.of((sender, recipient, latest) for sender, recipient in next(flow)))


def beats(traffic: Traffic, rng: random.Random) -> Iterator[Beat]:
    """For ever: a few messages like those of the history, and now and then part of an attack."""
    messages = _ordinary_messages(traffic)
    staff = sorted({sender for (sender, _), *_ in messages if sender.endswith("@example.org")})
    attack: Beat = []
    for number in itertools.count():
        if number % _BETWEEN_ATTACKS == _FIRST_ATTACK:
            spammer = f"{rng.choice(_LURES)}-{rng.randrange(10_000)}@example.net"
            attack = [(spammer, target) for target in rng.sample(staff, _TARGETS)]
        ordinary = rng.choices(messages, k=rng.randint(2, 6))
        yield [*itertools.chain(*ordinary), *attack[:_TARGETS_A_BEAT]]
        del attack[:_TARGETS_A_BEAT]


def _ordinary_messages(traffic: Traffic) -> list[Beat]:
    events = traffic.events
    rows = zip(
        events.time.tolist(), events.sender.to_pylist(), events.recipient.to_pylist(), strict=True
    )
    messages = (
        [(sender, recipient) for _, _, recipient in message]
        for (_, sender), message in itertools.groupby(rows, key=lambda row: row[:2])
        if sender not in traffic.spammers
    )
    # The flow is far faster than the history. To all of its contacts, a sender would be sweeping.
    circles: dict[str, set[str]] = defaultdict(set)
    kept = []
    for message in messages:
        sender = message[0][0]
        circle = circles[sender].union(recipient for _, recipient in message)
        if len(circle) <= _LARGEST_CIRCLE:
            circles[sender] = circle
            kept.append(message)
    return kept


def _now() -> int:
    return time.time_ns() * SECOND // 10**9

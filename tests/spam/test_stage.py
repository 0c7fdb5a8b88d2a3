"""Verdicts depend on neither batches, workers nor restarts, and a sender's state is bounded."""

import dataclasses
import random

import numpy as np
import pytest

from rig.streams import replayed
from sketches.graph.hashing import keys_of_ids
from stream_app.events import Outcome
from stream_app.local.replay import Replay
from stream_app.spam import windows
from stream_app.stores.packing import unpack
from stream_app.stores.tables import Changes
from tests.spam.mailing import DAY, EVE, HOUR, NEWS, events_of, fresh, received, sent, site
from tests.worker.shuffle import Shuffle


def eventful(seed):
    """Runs of all sizes and speeds, to strangers and contacts, with bounces and many origins."""
    rng, rows, time = random.Random(seed), [], 0
    books = {f"u{number}@example.org": fresh(30, "example.org") for number in range(7)}
    books["plain"] = [f"n{number}" for number in range(30)]
    for sender, book in books.items():
        rows += sent(sender, book, -2 * DAY, HOUR)
    for _ in range(36):
        sender, time = rng.choice(list(books)), time + rng.choice([0, HOUR, 9 * HOUR, DAY])
        recipients = fresh(rng.choice([8, 14, 30, 70]))
        if sender == "plain":
            recipients = [one.partition("@")[0] for one in recipients]
        recipients = rng.choice([recipients, recipients, books[sender]])
        rows += received(sender, rng.sample(recipients, 3), time)
        pause, size = rng.choice([1, 40, 900]), rng.choice([1, 1, 9])
        origins, bounces = rng.choice([1, 1, 99]), rng.choice([0, 0, 0.7])
        for i, recipient in enumerate(recipients):
            facts = {"origin": f"10.0.0.{i // size % origins}", "message": f"{time}-{i // size}"}
            facts["outcome"] = Outcome.BOUNCED * (rng.random() < bounces)
            rows += sent(sender, [recipient], time + (i - i % size) * pause, **facts)
    return events_of(rows)


def comparable(alerts):
    varying = {"upper_bound": 0, "sample": 0, "sample_links": 0}
    return {alert["id"]: alert | varying for alert in alerts}


@pytest.mark.parametrize("seed", range(3))
def test_any_interleaving_of_workers_and_crashes_gives_the_alerts_of_a_replay(settings, seed):
    chosen = {"local_domain": ("example.org",), "warm_up": [0, 3 * DAY, None][seed]}
    settings, events = dataclasses.replace(settings, partitions=2, **chosen), eventful(seed)
    sources = np.random.default_rng(seed).integers(2, size=len(events))
    shuffle = Shuffle(settings, [events[np.flatnonzero(sources == one)] for one in (0, 1)], seed)
    shuffle.run()
    expected = replayed(settings, events).alerts
    assert len({(alert["level"], alert["kind"]) for alert in expected}) >= 4
    assert comparable(shuffle.alerts.values()) == comparable(expected)
    assert shuffle.total("alerts") == len(expected)


@pytest.mark.parametrize("seed", range(3, 7))
def test_small_batches_and_shedding_windows_change_nothing(seed, monkeypatch):
    settings, events = site(warm_up=[0, 3 * DAY][seed % 2]), eventful(seed)
    whole = replayed(settings, events).summary()
    monkeypatch.setattr(windows, "_SPARE_ENTRIES", 0)
    found = replayed(settings, *(events[i : i + 17] for i in range(0, len(events), 17))).summary()
    assert comparable(found["alerts"]) == comparable(whole["alerts"])
    assert (found["damage"], found["unjudged"]) == (whole["damage"], whole["unjudged"])


class Tables(dict):
    """What a store would hold of the spam stage."""

    def take(self, replay):
        replay.partition.spam.save(changes := Changes())
        for key in [key for key in self if key[0] in changes.cleared]:
            del self[key]
        for table, fields in changes.dropped.items():
            for field in fields:
                self.pop((table, field), None)
        for table in changes.written:
            self.update({(table, f): value for f, value in changes.items(table)})
        return sum(map(len, self.values()))


def test_the_state_of_a_sender_that_never_stops_is_bounded():
    replay, tables, sizes = Replay(site()), Tables(), []
    for day in range(24):
        rows = [
            row
            for i, victim in enumerate(fresh(300))
            for row in sent(
                EVE, [victim], day * DAY + 20 * i, origin=f"10.{day}.0.{i}", message=victim
            )
        ]
        replay.feed(
            [events_of(rows + sent(f"day{day}@example.org", [EVE], day * DAY, origin="::1"))]
        )
        sizes.append(tables.take(replay))
    assert max(sizes[16:]) < 1.15 * max(sizes[4:10])


def test_a_forgotten_id_is_in_no_stored_byte():
    replay, tables = Replay(site()), Tables()
    facts = {"origin": "203.0.113.9", "claimed": "carla@example.org", "message": "Q1"}
    replay.feed([events_of(sent(EVE, fresh(60), 0, **facts) + sent(NEWS, fresh(3), 99, **facts))])
    replay.finish()

    def stored():
        tables.take(replay)
        packed = (value for (table, _), value in tables.items() if table != "budgets")
        return repr(list(map(unpack, packed))), {field for _, field in tables}

    key, (text, fields) = keys_of_ids([EVE]).tobytes(), stored()
    assert key in fields
    assert "carla" in text
    assert "203.0.113.9" in text
    replay.partition.forget([EVE, "carla@example.org", "client:203.0.113.9"])
    text, fields = stored()
    assert key not in fields
    assert not any(word in text for word in (EVE, "carla", "203.0.113.9"))
    assert "Q1" in text

"""The default rule on two organisations' mail, taken as legitimate, and on simulated attacks."""

import random

import numpy as np
import pytest

from rig.streams import replayed
from stream_app.clock import SECOND, rfc3339
from stream_app.events import Events
from stream_app.reading.files import read_events
from stream_app.reading.options import ReadOptions
from stream_app.settings import Settings

pytestmark = pytest.mark.system

UNSCORED = 0.3
ATTACKS = 60


@pytest.fixture(
    scope="module", params=["email-Eu-core-temporal.txt.gz", "manufacturing-email.csv.gz"]
)
def mail(request, data):
    batches = read_events([str(data / request.param)], ReadOptions(), print, lambda _: None)
    return Events.concat(list(batches))


def test_at_most_one_real_burst_in_fifty_draws_an_alert(mail):
    first = rfc3339(int(mail.time[int(UNSCORED * len(mail))]))
    alerts, bursts = (
        sum(alert["time"] >= first for alert in replayed(Settings(rule=rule), mail).alerts)
        for rule in ("strangers", "rate")
    )
    assert bursts > 300
    assert alerts <= 0.02 * bursts


@pytest.mark.parametrize(("is_stolen", "floor"), [(False, 0.95), (True, 0.8)])
def test_blasts_at_random_colleagues_are_caught(mail, is_stolen, floor):
    rng, unscored = random.Random(0), int(UNSCORED * len(mail))
    people = sorted(mail.recipient[:unscored].unique().to_pylist())
    senders = rng.sample(people, ATTACKS) if is_stolen else [f"new-{n}" for n in range(ATTACKS)]
    attacks, spans = [], {}
    for sender in senders:
        start = int(mail.time[rng.randrange(unscored, len(mail))])
        targets = rng.sample(people, rng.choice((15, 30, 60)))
        attacks += [(sender, target, start + 3 * SECOND * n) for n, target in enumerate(targets)]
        spans[sender] = rfc3339(start), rfc3339(attacks[-1][2])
    mixed = Events.concat([mail, Events.of(attacks)])
    alerts = replayed(Settings(), mixed[np.argsort(mixed.time, kind="stable")]).alerts
    caught = sum(
        any(alert["sender"] == sender and first <= alert["time"] <= last for alert in alerts)
        for sender, (first, last) in spans.items()
    )
    assert caught >= floor * ATTACKS

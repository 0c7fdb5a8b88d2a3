import itertools
import random

from rig.streams import replayed
from stream_app.clock import SECOND
from stream_app.demo.feed import beats
from stream_app.demo.traffic import generate_traffic
from stream_app.events import Events
from stream_app.settings import Settings


def test_the_flow_draws_alerts_for_its_spammers_and_nobody_else():
    traffic = generate_traffic(seed=2)
    start = int(traffic.events.time[-1]) + 3600 * SECOND
    half_an_hour = itertools.islice(beats(traffic, random.Random(2)), 3600)
    rows = [
        (sender, recipient, start + number * SECOND // 2)
        for number, beat in enumerate(half_an_hour)
        for sender, recipient in beat
    ]
    spammers = {sender for sender, _, _ in rows if sender.endswith("@example.net")}
    alerts = replayed(Settings(), traffic.events, Events.of(rows)).alerts
    alerted = {alert["sender"] for alert in alerts} - traffic.spammers
    assert alerted <= spammers
    assert len(alerted) >= 0.9 * len(spammers) > 20

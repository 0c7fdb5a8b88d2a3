"""A courier with a list for its backlog, so that only the receiver has to be a server."""

import asyncio
import json

from stream_app.configuration import load_settings
from stream_app.serving.delivery.courier import Courier, Waiting
from stream_app.serving.delivery.receivers import receivers_of
from stream_app.serving.meters import Meters
from tests.pipeline.receiving import alert_named


def receiver_of(**flags):
    [receiver] = receivers_of(load_settings(flags, {}, None))
    return receiver


class Carried:
    """Each alert is a dict, or an id for one. `left` are those that it has not advanced past."""

    def __init__(self, *alerts):
        alerts = [alert_named(one) if isinstance(one, str) else one for one in alerts]
        self.left = [Waiting(json.dumps(one).encode(), one["id"]) for one in alerts]
        self._meters = Meters()

    def to(self, receiver, failures=10_000):
        """Deliver until nothing is left, or so many requests have failed."""
        most = self.failures + failures

        def goes_on():
            return bool(self.left) and self.failures < most

        asyncio.run(asyncio.wait_for(Courier(receiver, self, self._meters, goes_on).run(), 60))
        return self

    @property
    def failures(self):
        return sum(one.value for one in self._meters.delivery_retries.collect()[0].samples)

    def count(self, outcome):
        samples = self._meters.deliveries.collect()[0].samples
        return sum(one.value for one in samples if one.labels["outcome"] == outcome)

    async def peek(self):
        return self.left[0]

    async def advance(self):
        del self.left[0]

    async def waiting(self, most):
        return self.left[:most]

    async def earlier(self):
        return []

    async def measure(self):
        pass

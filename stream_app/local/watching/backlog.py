"""The alerts that a receiver has yet to get: those in the folder, from its stored number on."""

import asyncio
import logging
from contextlib import suppress
from typing import Self

from stream_app.errors import HopwatchError
from stream_app.local.watching.record import Summary, read_alerts
from stream_app.serving.delivery.courier import Waiting
from stream_app.serving.delivery.receivers import Receiver, receivers_of
from stream_app.serving.runner import Runner
from stream_app.settings import Settings
from stream_app.stores.controls import Controls
from stream_app.stores.tables import Saved

_DELIVERED = "delivered"
_EARLIER = 1000
_PAUSE = 0.1

_log = logging.getLogger("hopwatch")


def enrol_receivers(settings: Settings, controls: Controls, alerts: int) -> None:
    """A receiver that is named for the first time is spared the `alerts` that came before."""
    for receiver in receivers_of(settings):
        stored = controls.get(_DELIVERED, receiver.name)
        if stored is None or int(stored) > alerts:  # the graph's file may have been put back
            controls.put(_DELIVERED, receiver.name, b"%d" % alerts)


class FolderBacklog:
    def __init__(self, runner: Runner, controls: Controls, receiver: Receiver) -> None:
        self._saved, self._meters = Saved(runner.graph.store, 0), runner.meters
        self._controls, self._receiver = controls, receiver
        self._next = self._peeked = int(controls.get(_DELIVERED, receiver.name) or 0)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        pass

    async def peek(self) -> Waiting | None:
        count, self._peeked = await self.measure(), self._next
        if not count:
            await asyncio.sleep(_PAUSE)
        elif found := await self.waiting(1):
            return found[0]
        else:
            await self.advance()
        return None

    async def waiting(self, most: int) -> list[Waiting]:
        return await self._read(range(self._next, self._next + most))

    async def earlier(self) -> list[Waiting]:
        return await self._read(range(self._next)[-_EARLIER:])

    async def advance(self) -> None:
        self._next = max(self._next, self._peeked + 1)  # it may have expired meanwhile
        # A full disk must not keep alerts from going out. At worst they go out again.
        with suppress(HopwatchError):
            number = b"%d" % self._next
            await asyncio.to_thread(self._controls.put, _DELIVERED, self._receiver.name, number)

    async def measure(self) -> int:
        """Returns how many wait."""
        name, stored = self._receiver.name, range(self._next, self._next)
        with suppress(HopwatchError):
            stored = (await asyncio.to_thread(Summary.load, self._saved)).stored
        if (missed := stored.start - self._next) > 0:
            _log.error(
                "%d alerts made room for newer ones before %s took them", missed, self._receiver
            )
            self._meters.deliveries.labels(name, "expired").inc(missed)
            self._next = stored.start
        self._meters.undelivered.labels(name).set(stored.stop - self._next)
        return stored.stop - self._next

    async def _read(self, numbers: range) -> list[Waiting]:
        found = await asyncio.to_thread(read_alerts, self._saved, numbers)
        return [Waiting(value, f"alert {number + 1}") for number, value in found.items()]

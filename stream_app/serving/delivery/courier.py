"""The owner of partition 0 hands the alerts to each receiver, in order, at least once.

An alert that a receiver keeps failing on is overtaken by later ones, and only their success can
get it given up. So a wrong address, which fails them all, loses none.
"""

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, NamedTuple, Protocol

import msgspec

from stream_app.serving.delivery.failures import NotTakenError, Patience
from stream_app.serving.delivery.receivers import Receiver, receivers_of
from stream_app.serving.meters import Meters
from stream_app.serving.runner import Runner
from stream_app.spam.alerts import Alert, is_block

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 30.0
_FURTHEST = 1000
"""How many waiting alerts may overtake the first."""

_log = logging.getLogger("hopwatch")


class _Essentials(msgspec.Struct):
    id: Annotated[str, msgspec.Meta(pattern=r"^[\dA-Za-z_]+\Z", max_length=200)]
    sender: str
    time: Annotated[datetime, msgspec.Meta(tz=True)]
    reason: str
    sample: list[str]
    advice: str = ""
    origins: list[str] = []
    claimed_senders: list[str] = []
    messages: list[str] = []


class Waiting(NamedTuple):
    """An alert as JSON, and what a log line calls it."""

    value: bytes
    place: str


class Backlog(Protocol):
    """The alerts that one receiver has yet to get. It outlasts a restart."""

    async def peek(self) -> Waiting | None:
        """The same one until `advance`, or None if none comes within a moment."""

    async def advance(self) -> None: ...

    async def waiting(self, most: int) -> list[Waiting]:
        """The one that `peek` gives, and those behind it."""

    async def earlier(self) -> list[Waiting]:
        """The last ones that it has advanced past. Asked once, before the first `peek`."""

    async def measure(self) -> object:
        """Bring the meter of undelivered alerts up to date, while one alert waits."""


Backlogs = Callable[[Receiver], AbstractAsyncContextManager[Backlog]]


async def deliver_alerts(runner: Runner, backlogs: Backlogs) -> None:
    receivers = receivers_of(runner.settings)
    await asyncio.gather(*(_serve(runner, receiver, backlogs) for receiver in receivers))


async def _serve(runner: Runner, receiver: Receiver, backlogs: Backlogs) -> None:
    while True:
        if held := runner.partitions().get(0):
            async with backlogs(receiver) as backlog:
                await Courier(
                    receiver, backlog, runner.meters, lambda: runner.partitions().get(0) is held
                ).run()
        await asyncio.sleep(0.2)


@dataclass
class _Record:
    """What speaks against an alert, since it began to fail in one way."""

    patience: Patience | None = None
    in_a_row: int = 0
    overtakings: int = 0
    last_offer: int = 0


class Courier:
    """Serves one receiver, for as long as `in_charge` holds."""

    def __init__(
        self, receiver: Receiver, backlog: Backlog, meters: Meters, in_charge: Callable[[], bool]
    ) -> None:
        self._receiver, self._backlog = receiver, backlog
        self._meters, self._in_charge = meters, in_charge
        self._failed: dict[str, _Record] = {}
        self._taken_early: set[str] = set()
        self._offers = 0
        self._trouble = ""

    async def run(self) -> None:
        work: list[Awaitable[None]] = []
        if self._receiver.repeat:
            work.append(self._receiver.repeat(self._wanted(await self._backlog.earlier())))
        tasks = [asyncio.ensure_future(one) for one in (*work, self._follow())]
        try:
            for ended in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                ended.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _follow(self) -> None:
        while self._in_charge():
            if (first := await self._backlog.peek()) is None:
                continue
            if (alert := _alert_in(first)) is None:
                self._give_up(first, "it is not an alert")
            else:
                if self._wants(alert):
                    await self._insist(alert, first)
                self._failed.pop(alert["id"], None)
                self._taken_early.discard(alert["id"])
            if self._in_charge():  # else the next owner may be further on
                await self._backlog.advance()

    async def _insist(self, alert: Alert, first: Waiting) -> None:
        """Return once it is taken or given up, or is someone else's to deliver."""
        pause = FIRST_PAUSE
        while self._in_charge() and (error := await self._offer(alert)):
            if error.cause != self._trouble:
                _log.warning("alerts wait for %s: %s", self._receiver, error)
            self._trouble = error.cause
            record, patience = self._failed[alert["id"]], error.patience
            if patience and record.in_a_row >= patience.tries:
                if record.overtakings >= patience.overtakings:
                    self._give_up(first, f"it takes later alerts, but for this one: {error}")
                    return
                if await self._overtake(alert, patience.others):
                    pause = FIRST_PAUSE
                    continue
            await self._backlog.measure()
            await asyncio.sleep(pause * random.uniform(0.8, 1))
            pause = min(2 * pause, LONGEST_PAUSE)
        if self._trouble and self._in_charge():
            _log.info("%s answers again", self._receiver)
        self._trouble = ""

    async def _overtake(self, stuck: Alert, most: int) -> bool:
        """Offer later alerts, those that have rested longest first, until one is taken."""
        later = self._wanted(await self._backlog.waiting(_FURTHEST))
        later.sort(key=lambda alert: self._failed.get(alert["id"], _Record()).last_offer)
        for alert in [one for one in later if one["id"] != stuck["id"]][:most]:
            if self._in_charge() and not await self._offer(alert):
                self._taken_early.add(alert["id"])
                for record in self._failed.values():
                    record.in_a_row, record.overtakings = 0, record.overtakings + 1
                return True
        return False

    async def _offer(self, alert: Alert) -> NotTakenError | None:
        self._offers += 1
        try:
            await self._receiver.send(alert)
        except NotTakenError as error:
            self._meters.delivery_retries.labels(self._receiver.name).inc()
            record = self._failed.get(alert["id"])
            if record is None or record.patience != error.patience:
                record = self._failed[alert["id"]] = _Record(error.patience)
            record.in_a_row, record.last_offer = record.in_a_row + 1, self._offers
            return error
        self._meters.deliveries.labels(self._receiver.name, "delivered").inc()
        return None

    def _give_up(self, waiting: Waiting, why: str) -> None:
        _log.error("%s will not get %s: %s", self._receiver, waiting.place, why)
        self._meters.deliveries.labels(self._receiver.name, "refused").inc()

    def _wants(self, alert: Alert) -> bool:
        is_spared = self._receiver.blocks_only and not is_block(alert)
        return not is_spared and alert["id"] not in self._taken_early

    def _wanted(self, records: list[Waiting]) -> list[Alert]:
        return [alert for alert in map(_alert_in, records) if alert and self._wants(alert)]


def _alert_in(record: Waiting) -> Alert | None:
    """A stray record that someone else wrote to the topic must not hold up the alerts behind it."""
    try:
        alert: Alert = msgspec.json.decode(record.value)
        msgspec.convert(alert, _Essentials)
    except (msgspec.MsgspecError, ValueError):
        return None
    return alert

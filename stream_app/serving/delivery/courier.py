"""The owner of partition 0 posts the alerts to each receiver, in order, at least once."""

import asyncio
import logging
import random
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from datetime import datetime
from typing import Annotated, NamedTuple, Protocol

import aiohttp
import msgspec

from stream_app.serving.delivery.receivers import (
    Receiver,
    ReceiverDownError,
    RefusedError,
    receivers_of,
)
from stream_app.serving.runner import Runner
from stream_app.spam.alerts import Alert

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30

_log = logging.getLogger("hopwatch")


class _Essentials(msgspec.Struct):
    id: Annotated[str, msgspec.Meta(pattern=r"^\w+\Z")]
    sender: str
    time: Annotated[datetime, msgspec.Meta(tz=True)]
    reason: str
    sample: list[str]


class Waiting(NamedTuple):
    """An alert as JSON, and what a log line calls it."""

    value: bytes
    place: str


class Backlog(Protocol):
    """The alerts that one receiver has yet to get. It outlasts a restart."""

    async def peek(self) -> Waiting | None:
        """The same one until `advance`, or None if none comes within a moment."""

    async def advance(self) -> None: ...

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
                await _deliver(
                    runner, receiver, backlog, lambda: runner.partitions().get(0) is held
                )
        await asyncio.sleep(0.2)


async def _deliver(
    runner: Runner, receiver: Receiver, backlog: Backlog, in_charge: Callable[[], bool]
) -> None:
    async with aiohttp.ClientSession() as session:
        pause, trouble = _FIRST_PAUSE, ""
        while in_charge():
            record = await backlog.peek()
            if record is None or not in_charge():
                continue
            try:
                outcome = await _offer(session, receiver, record)
            except ReceiverDownError as error:
                runner.meters.delivery_retries.labels(receiver.name).inc()
                if str(error) != trouble:
                    _log.warning("alerts wait for %s: %s", receiver, trouble := str(error))
                await backlog.measure()
                await asyncio.sleep(pause * random.uniform(0.8, 1))
                pause = min(2 * pause, _LONGEST_PAUSE)
                continue
            if trouble:
                _log.info("%s answers again", receiver)
            pause, trouble = _FIRST_PAUSE, ""
            runner.meters.deliveries.labels(receiver.name, outcome).inc()
            if in_charge():  # else the next owner may be further on
                await backlog.advance()


async def _offer(session: aiohttp.ClientSession, receiver: Receiver, record: Waiting) -> str:
    """Post one record, and return its outcome."""
    try:
        await receiver.post(session, _alert_in(record))
    except RefusedError as error:
        _log.error("%s will not get %s: %s", receiver, record.place, error)
        return "refused"
    return "delivered"


def _alert_in(record: Waiting) -> Alert:
    """A stray record that someone else wrote to the topic must not hold up the alerts behind it."""
    try:
        alert: Alert = msgspec.json.decode(record.value)
        msgspec.convert(alert, _Essentials)
    except (msgspec.MsgspecError, ValueError):
        raise RefusedError("it is not an alert") from None
    return alert

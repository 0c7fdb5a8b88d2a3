"""The owner of partition 0 posts the alerts topic to each receiver, in order, at least once."""

import asyncio
import logging
import random
from collections.abc import Callable
from datetime import datetime
from typing import Annotated

import aiohttp
import msgspec
from aiokafka import ConsumerRecord

from stream_app.serving.delivery.receivers import (
    Receiver,
    ReceiverDownError,
    RefusedError,
    receivers_of,
)
from stream_app.spam.alerts import Alert
from stream_app.worker.backlog import Backlog
from stream_app.worker.engine import Engine

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30

_log = logging.getLogger("hopwatch")


class _Essentials(msgspec.Struct):
    id: Annotated[str, msgspec.Meta(pattern=r"^\w+\Z")]
    sender: str
    time: Annotated[datetime, msgspec.Meta(tz=True)]
    reason: str
    sample: list[str]


async def deliver_alerts(engine: Engine) -> None:
    await asyncio.gather(*(_serve(engine, receiver) for receiver in receivers_of(engine.settings)))


async def _serve(engine: Engine, receiver: Receiver) -> None:
    while True:
        if owned := engine.owned.get(0):
            await _deliver(engine, receiver, lambda: engine.owned.get(0) is owned)
        await asyncio.sleep(0.2)


async def _deliver(engine: Engine, receiver: Receiver, in_charge: Callable[[], bool]) -> None:
    async with aiohttp.ClientSession() as session, Backlog(engine, receiver) as backlog:
        pause, trouble = _FIRST_PAUSE, ""
        while in_charge():
            record = await backlog.peek()
            if record is None or not in_charge():
                continue
            try:
                outcome = await _offer(session, receiver, record)
            except ReceiverDownError as error:
                engine.meters.delivery_retries.labels(receiver.name).inc()
                if str(error) != trouble:
                    _log.warning("alerts wait for %s: %s", receiver, trouble := str(error))
                await backlog.measure()
                await asyncio.sleep(pause * random.uniform(0.8, 1))
                pause = min(2 * pause, _LONGEST_PAUSE)
                continue
            if trouble:
                _log.info("%s answers again", receiver)
            pause, trouble = _FIRST_PAUSE, ""
            engine.meters.deliveries.labels(receiver.name, outcome).inc()
            if in_charge():  # else the next owner may be further on
                await backlog.advance()


async def _offer(session: aiohttp.ClientSession, receiver: Receiver, record: ConsumerRecord) -> str:
    """Post one record, and return its outcome."""
    try:
        await receiver.post(session, _alert_in(record))
    except RefusedError as error:
        _log.error(
            "%s will not get offset %d of %s: %s", receiver, record.offset, record.topic, error
        )
        return "refused"
    return "delivered"


def _alert_in(record: ConsumerRecord) -> Alert:
    """A stray record that someone else wrote to the topic must not hold up the alerts behind it."""
    try:
        alert: Alert = msgspec.json.decode(record.value or b"")
        msgspec.convert(alert, _Essentials)
    except (msgspec.MsgspecError, ValueError):
        raise RefusedError("it is not an alert") from None
    return alert

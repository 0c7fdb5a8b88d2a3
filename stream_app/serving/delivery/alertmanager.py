"""Alerts for Alertmanager, which keeps them in memory only and so expects to hear them again."""

import asyncio
import logging
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from urllib.parse import urlsplit

from stream_app.serving.delivery.failures import NotTakenError
from stream_app.serving.delivery.posting import post
from stream_app.spam.alerts import Alert, is_block

REPEAT_SECONDS = 30.0
FIRING = timedelta(hours=1)
_BATCH = 64
_PATH = "/api/v2/alerts"

_log = logging.getLogger("hopwatch")


class _Firing(NamedTuple):
    body: object
    ends: datetime


class Alertmanager:
    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        self._url = parts._replace(path=parts.path.rstrip("/").removesuffix(_PATH) + _PATH).geturl()
        self._firing: dict[str, _Firing] = {}

    async def send(self, alert: Alert) -> None:
        """It fires from now on, whatever its event time: one that had ended would never show."""
        firing = _firing(alert, datetime.now(UTC))
        await post(self._url, [firing.body], alert["id"])
        self._firing[alert["id"]] = firing

    async def repeat(self, earlier: Iterable[Alert]) -> None:
        """When `earlier` alerts were delivered is not known, so they fire from their own time."""
        now, trouble = datetime.now(UTC), ""
        for alert in earlier:
            if now - FIRING < (time := datetime.fromisoformat(alert["time"])) <= now:
                self._firing.setdefault(alert["id"], _firing(alert, time))
        while True:
            await asyncio.sleep(REPEAT_SECONDS)
            now = datetime.now(UTC)
            self._firing = {key: one for key, one in self._firing.items() if one.ends > now}
            bodies = [one.body for one in self._firing.values()]
            try:
                for start in range(0, len(bodies), _BATCH):
                    await post(self._url, bodies[start : start + _BATCH])
                trouble = ""
            except NotTakenError as error:
                if error.cause != trouble:
                    _log.warning("cannot remind Alertmanager of the alerts that fire: %s", error)
                trouble = error.cause


def _firing(alert: Alert, since: datetime) -> _Firing:
    facts = {
        name: ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        for name, value in alert.items()
        if name != "sample_links"
    }
    facts["summary"] = facts.pop("reason")
    labels = {"alertname": "SpamBurst", "severity": "critical" if is_block(alert) else "warning"}
    labels |= {name: facts.pop(name) for name in ("sender", "id")}
    body = {
        "labels": labels,
        "annotations": facts,
        "startsAt": min(datetime.fromisoformat(alert["time"]), since).isoformat(),
        "endsAt": (since + FIRING).isoformat(),
    }
    return _Firing(body, since + FIRING)

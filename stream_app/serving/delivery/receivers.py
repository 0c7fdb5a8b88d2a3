"""The places that alerts are posted to, and what their replies mean."""

import os
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from urllib.parse import urlsplit

import aiohttp

from stream_app.configuration import flag_of
from stream_app.errors import InputError
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert

_TIMEOUT = 10
_FIRING_SECONDS = 3600
_ALERTMANAGER_PATH = "/api/v2/alerts"

_ABOUT_THE_ALERT = (400, 409, 413, 422)
"""Other refusals, such as 401 and 404, would meet every alert, until someone mends the cause."""


class ReceiverDownError(Exception):
    """A later try may succeed. Like every message here, it holds nothing of the address."""


class RefusedError(Exception):
    """The receiver will never take this alert."""


@dataclass(frozen=True)
class Receiver:
    name: str
    url: str = field(repr=False)
    body_of: Callable[[Alert], object]
    timeout: float = _TIMEOUT

    def __str__(self) -> str:
        return f"the {self.name} at {urlsplit(self.url).hostname}"

    async def post(self, session: aiohttp.ClientSession, alert: Alert) -> None:
        try:
            async with session.post(
                self.url,
                json=self.body_of(alert),
                headers={"Idempotency-Key": alert["id"], "User-Agent": "hopwatch"},
                timeout=aiohttp.ClientTimeout(total=self.timeout),
                allow_redirects=False,  # most would turn the POST into a GET that succeeds
            ) as reply:
                status = reply.status
        except TimeoutError:
            raise ReceiverDownError(f"no reply in {self.timeout:g} s") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise ReceiverDownError(_cause(error)) from None
        if status in _ABOUT_THE_ALERT:
            raise RefusedError(f"status {status}")
        if not 200 <= status < 300:
            raise ReceiverDownError(f"status {status}")


def receivers_of(settings: Settings) -> list[Receiver]:
    for name in ("webhook", "alertmanager"):
        if (url := getattr(settings, name)) and not _is_address(url):
            raise InputError(f"{flag_of(name)} has no valid host and port")
    receivers = []
    if settings.webhook:
        receivers.append(Receiver("webhook", settings.webhook, lambda alert: alert))
    if settings.alertmanager:
        parts = urlsplit(settings.alertmanager)
        path = parts.path.rstrip("/").removesuffix(_ALERTMANAGER_PATH) + _ALERTMANAGER_PATH
        url = parts._replace(path=path).geturl()
        receivers.append(Receiver("alertmanager", url, _for_alertmanager))
    return receivers


def _for_alertmanager(alert: Alert) -> object:
    """It fires from now on, whatever its event time: one that had ended would never show."""
    now = time.time()
    ends = datetime.fromtimestamp(now + _FIRING_SECONDS, UTC)
    starts = min(datetime.fromisoformat(alert["time"]), datetime.fromtimestamp(now, UTC))
    facts = {name: str(value) for name, value in alert.items() if not isinstance(value, list)}
    labels = {"alertname": "SpamBurst", "severity": "warning"}
    labels |= {name: facts.pop(name) for name in ("sender", "id")}
    facts |= {"summary": facts.pop("reason"), "sample": ", ".join(alert["sample"])}
    return [
        {
            "labels": labels,
            "annotations": facts,
            "startsAt": starts.isoformat(),
            "endsAt": ends.isoformat(),
        }
    ]


def _is_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def _cause(error: Exception) -> str:
    """The client's own messages may quote the whole address."""
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its name does not resolve"
    if isinstance(error, ssl.SSLCertVerificationError):
        return "its certificate is not trusted"
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake failed"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return type(error).__name__

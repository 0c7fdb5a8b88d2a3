"""The receivers that the settings name."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from urllib.parse import urlsplit

from stream_app.configuration import flag_of
from stream_app.errors import InputError
from stream_app.serving.delivery.alertmanager import Alertmanager
from stream_app.serving.delivery.chat import chat_message
from stream_app.serving.delivery.mail import send_mail, sender_of
from stream_app.serving.delivery.posting import post
from stream_app.settings import RECEIVERS, Settings
from stream_app.spam.alerts import Alert

_NOUNS = {"slack": "chat webhook", "email": "mail server"}


@dataclass(frozen=True)
class Receiver:
    name: str
    host: str
    blocks_only: bool
    send: Callable[[Alert], Awaitable[None]] = field(repr=False)
    """Raises NotTakenError."""
    repeat: Callable[[Iterable[Alert]], Awaitable[None]] | None = field(default=None, repr=False)
    """Runs beside the deliveries for as long as they do, given the alerts delivered before."""

    def __str__(self) -> str:
        return f"the {_NOUNS.get(self.name, self.name)} at {self.host}"


def receivers_of(settings: Settings) -> list[Receiver]:
    for name in settings.blocks_only:
        if not getattr(settings, name):
            raise InputError(f"--blocks-only {name} needs {flag_of(name)}")
    return [_receiver(settings, name) for name in RECEIVERS if getattr(settings, name)]


def _receiver(settings: Settings, name: str) -> Receiver:
    if name == "email":
        for address in (*settings.email, sender_of(settings)):
            if not address.isascii():
                raise InputError(f"alerts are mailed from and to ASCII addresses, not {address}")
        host = _host("smtp", f"//{settings.smtp}")
        return Receiver(name, host, name in settings.blocks_only, partial(send_mail, settings))

    url = getattr(settings, name)
    made = partial(Receiver, name, _host(name, url), name in settings.blocks_only)
    if name == "alertmanager":
        alertmanager = Alertmanager(url)
        return made(alertmanager.send, alertmanager.repeat)
    if name == "slack":
        return made(lambda alert: post(url, chat_message(alert), alert["id"]))
    return made(lambda alert: post(url, alert, alert["id"], any_reply=True))


def _host(setting: str, url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.hostname and parts.port != 0:
            return parts.hostname
    except ValueError:
        pass
    raise InputError(f"{flag_of(setting)} has no valid host and port")

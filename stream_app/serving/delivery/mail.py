"""An alert as e-mail, handed to the site's own server."""

import asyncio
import logging
import smtplib
from contextlib import closing, suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate

from stream_app.serving.delivery.failures import FAULT, REFUSAL, TIMEOUT, NotTakenError, cause_of
from stream_app.serving.delivery.wording import account_of, headline, one_line
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert

_DATA_SECONDS = 600
"""How long RFC 5321 has a client wait for the reply to a message."""

_log = logging.getLogger("hopwatch")


def sender_of(settings: Settings) -> str:
    return settings.email_from or f"hopwatch@{settings.email[0].rpartition('@')[2]}"


def is_own_mail(settings: Settings, sender: str, recipient: str) -> bool:
    """Whether this could be an alert on its way. Forging it reaches nobody but the operators."""
    return (
        recipient.lower() in map(str.lower, settings.email)
        and sender.lower() == sender_of(settings).lower()
    )


def letter_of(settings: Settings, alert: Alert) -> EmailMessage:
    letter, sender = EmailMessage(SMTP), sender_of(settings)
    letter["From"] = f"hopwatch <{sender}>"
    letter["To"] = ", ".join(settings.email)
    # "=?" opens an encoded word, which would be decoded to any character, a line break too.
    letter["Subject"] = f"[hopwatch] {headline(alert)}".replace("=?", r"=\x3f")
    letter["Date"] = formatdate(usegmt=True)
    letter["Message-ID"] = f"<{alert['id']}.hopwatch@{sender.rpartition('@')[2]}>"
    letter["Auto-Submitted"] = "auto-generated"
    letter["X-Auto-Response-Suppress"] = "All"
    letter.set_content(f"{headline(alert)}\n\n{account_of(alert)}\n", cte="quoted-printable")
    return letter


async def send_mail(settings: Settings, alert: Alert) -> None:
    await asyncio.to_thread(_send, settings, letter_of(settings, alert).as_bytes())


def _send(settings: Settings, letter: bytes) -> None:
    host, _, port = settings.smtp.rpartition(":")
    try:
        with closing(smtplib.SMTP(host.strip("[]"), int(port), "localhost", TIMEOUT)) as server:
            _converse(server, settings, letter)
            with suppress(OSError):  # it has the letter
                server.quit()
    except smtplib.SMTPResponseException as error:
        raise NotTakenError(f"reply {error.smtp_code}", None, _said(error.smtp_error)) from None
    except smtplib.SMTPServerDisconnected:
        raise NotTakenError("it hung up, or gave no reply in time", FAULT) from None
    except (OSError, UnicodeError) as error:
        raise NotTakenError(cause_of(error)) from None


def _converse(server: smtplib.SMTP, settings: Settings, letter: bytes) -> None:
    # An address is a valid greeting everywhere, unlike the name of a container.
    own = server.sock.getsockname()[0] if server.sock else ""
    server.local_hostname = f"[IPv6:{own}]" if ":" in own else f"[{own}]"
    server.ehlo_or_helo_if_needed()
    code, reply = server.mail(sender_of(settings))
    if code != 250:
        raise NotTakenError(f"reply {code} to the sender", None, _said(reply))

    unknown = []
    for address in settings.email:
        code, reply = server.rcpt(address)
        if code not in (250, 251):
            unknown.append(NotTakenError(f"reply {code} to {address}", None, _said(reply)))
            # One mailbox that is gone must not silence the others.
            if code < 500 or len(unknown) == len(settings.email):
                raise unknown[-1]

    if server.sock:  # a slow filter may yet take the letter, and a retry would then repeat it
        server.sock.settimeout(_DATA_SECONDS)
    code, reply = server.data(letter)
    if code != 250:
        patience = REFUSAL if code >= 500 else FAULT
        raise NotTakenError(f"reply {code} to the message", patience, _said(reply))
    for refusal in unknown:
        _log.error("an alert was mailed to the other addresses only: %s", refusal)


def _said(reply: bytes | str) -> str:
    return one_line(reply if isinstance(reply, str) else reply.decode(errors="replace"))

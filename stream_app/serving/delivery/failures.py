"""Why a receiver did not take an alert, and how far that speaks against the alert itself.

No reply proves by itself that an alert is at fault: a wrong address draws a 400 too. The only
proof is that the receiver takes other alerts, and still not this one.
"""

import os
import socket
import ssl
from typing import NamedTuple

TIMEOUT = 10


class Patience(NamedTuple):
    tries: int
    """Failures in a row before later alerts may go first."""
    others: int
    """How many later ones are offered after each further failure."""
    overtakings: int
    """How often a later one has to be taken, with `tries` failures after it, to give up."""


REFUSAL = Patience(tries=3, others=10, overtakings=1)
"""For a reply that blames what was sent."""

FAULT = Patience(tries=8, others=1, overtakings=5)
"""For a receiver that breaks. One alert may be what breaks it, but more often it is just flaky."""


class NotTakenError(Exception):
    """Neither the cause nor the reply holds a secret of the address.

    `patience` is None if the alert cannot be the cause, and then it waits without limit.
    """

    def __init__(self, cause: str, patience: Patience | None = None, reply: str = "") -> None:
        super().__init__(f'{cause}, "{reply}"' if reply else cause)
        self.cause, self.patience = cause, patience


def cause_of(error: Exception) -> str:
    """A client's own messages may quote the whole address."""
    error = getattr(error, "os_error", error)
    if isinstance(error, socket.gaierror):
        return "its name does not resolve"
    if isinstance(error, ssl.SSLCertVerificationError):
        return "its certificate is not trusted"
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake failed"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return type(error).__name__

"""Postfix's policy delegation protocol: lines of name=value and an empty one, each way."""

import asyncio
import ipaddress
import logging
import socket
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from stream_app.settings import Settings

LONGEST_REQUEST = 32 * 1024
MOST_CONNECTIONS = 500
IDLE_SECONDS = 330
"""Postfix itself closes a connection after 300."""

_log = logging.getLogger("hopwatch")


class Request(NamedTuple):
    """The attributes that matter here, under Postfix's names. One that it left out is empty."""

    protocol_state: str = ""
    instance: str = ""
    queue_id: str = ""
    client_address: str = ""
    sasl_username: str = ""
    sender: str = ""
    recipient: str = ""
    recipient_count: str = ""


def parse_request(block: bytes) -> Request:
    """Raises ValueError for anything else."""
    lines = block.decode(errors="replace").strip("\n").split("\n")
    try:
        attributes = dict(line.split("=", 1) for line in lines)
    except ValueError:
        raise ValueError("a line of it has no =") from None
    if attributes.get("request") != "smtpd_access_policy":
        raise ValueError("it lacks request=smtpd_access_policy")
    return Request(*[attributes.get(name, "") for name in Request._fields])


class Connections:
    """`answer` gives the action for a request. A client that sends none is hung up on, as the
    protocol demands, after a call of `malformed`.
    """

    def __init__(
        self,
        settings: Settings,
        answer: Callable[[Request], Awaitable[str]],
        malformed: Callable[[], None],
    ) -> None:
        self._allowed = list(map(ipaddress.ip_network, settings.policy_allow))
        self._answer, self._malformed = answer, malformed
        self._open: dict[asyncio.StreamWriter, None] = {}
        """The one that has been silent for longest comes first."""
        self._complaint = ""

    async def accept(self, listener: socket.socket) -> asyncio.Server:
        return await asyncio.start_server(
            self._converse, sock=listener, limit=LONGEST_REQUEST, backlog=MOST_CONNECTIONS
        )

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client, *_ = writer.get_extra_info("peername") or ("",)
        try:
            self._admit(client)
            while True:
                self._open.pop(writer, None)
                self._open[writer] = None
                async with asyncio.timeout(IDLE_SECONDS):
                    request = parse_request(await reader.readuntil(b"\n\n"))
                    writer.write(f"action={await self._answer(request)}\n\n".encode())
                    await writer.drain()
        except asyncio.LimitOverrunError:
            self._complain(client, f"its request is longer than {LONGEST_REQUEST:,} bytes")
        except ValueError as error:
            self._complain(client, str(error))
        except (OSError, asyncio.IncompleteReadError):
            pass  # it has left, or has been idle
        finally:
            self._open.pop(writer, None)
            writer.transport.abort()

    def _admit(self, client: str) -> None:
        address = ipaddress.ip_address(client)
        address = getattr(address, "ipv4_mapped", None) or address
        if self._allowed and not any(address in network for network in self._allowed):
            raise ValueError("it is not in --policy-allow")
        if len(self._open) >= MOST_CONNECTIONS:
            idlest = next(iter(self._open))
            del self._open[idlest]
            idlest.transport.abort()

    def _complain(self, client: str, cause: str) -> None:
        self._malformed()
        if cause != self._complaint:
            _log.warning("the policy service hung up on %s: %s", client, cause)
        self._complaint = cause

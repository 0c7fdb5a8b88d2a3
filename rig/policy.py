"""A client of the policy service, which asks as Postfix does."""

import socket
import uuid

from stream_app.demo.servers import LOOPBACK

# Postfix 3.7 sends these with every request, mostly empty.
_USUAL = dict.fromkeys(
    [
        "client_name",
        "client_port",
        "reverse_client_name",
        "server_address",
        "server_port",
        "helo_name",
        "size",
        "etrn_domain",
        "stress",
        "sasl_method",
        "sasl_sender",
        "ccert_subject",
        "ccert_issuer",
        "ccert_fingerprint",
        "ccert_pubkey_fingerprint",
        "encryption_protocol",
        "encryption_cipher",
        "policy_context",
    ],
    "",
) | {"request": "smtpd_access_policy", "protocol_name": "ESMTP", "client_address": "203.0.113.9"}


def request_of(**attributes):
    lines = (f"{name}={value}\n" for name, value in (_USUAL | attributes).items())
    return "".join(lines).encode() + b"\n"


def requests_of(login, recipients, sender=None, **attributes):
    """Those of one message: one for each recipient, then that at the end of its data."""
    name = uuid.uuid4().hex[:10].upper()
    attributes |= {"sasl_username": login, "sender": sender or login, "instance": name}
    for place, recipient in enumerate(recipients):
        queue_id = name if place else ""
        yield request_of(
            protocol_state="RCPT", recipient=recipient, queue_id=queue_id, **attributes
        )
    yield request_of(
        protocol_state="END-OF-MESSAGE",
        recipient_count=len(recipients),
        queue_id=name,
        **attributes,
    )


class PolicyClient:
    """It asks at each of `ports` in turn. Use it in a `with` block."""

    def __init__(self, *ports):
        self._sockets = [socket.create_connection((LOOPBACK, port), 30) for port in ports]
        self._turn = 0

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for one in self._sockets:
            one.close()

    def ask(self, request):
        """The first word of the action."""
        self._turn += 1
        connection, reply = self._sockets[self._turn % len(self._sockets)], b""
        connection.sendall(request)
        while not reply.endswith(b"\n\n"):
            if not (more := connection.recv(4096)):
                raise ConnectionError("the service hung up")
            reply += more
        return reply.decode().removeprefix("action=").split()[0]

    def send(self, login, recipients, **attributes):
        """The recipients that a message would reach."""
        *each, end = map(self.ask, requests_of(login, recipients, **attributes))
        passed = [one for one, action in zip(recipients, each, strict=True) if action == "DUNNO"]
        return passed if end == "DUNNO" else []

"""The answer to each of Postfix's questions: whose mail is this, and may it go?"""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, TypeVar

from stream_app.events import Direction, Mail, Outcome
from stream_app.reading.ids import MAX_ID_BYTES
from stream_app.reading.mail.naming import (
    account_of,
    client_origin,
    domain_of,
    origin_id,
    plain_address,
    plain_recipient,
)
from stream_app.serving.blocking.orders import Orders
from stream_app.serving.delivery.mail import is_own_mail
from stream_app.serving.policy.gate import Gate
from stream_app.serving.policy.protocol import Request
from stream_app.serving.policy.transcript import Attempt, Transcript
from stream_app.settings import Settings
from stream_app.spam.sides import is_inside

T = TypeVar("T")
Ruling = Literal["passed", "stopped", "would_stop", "failed_open"]

PATIENCE = 1.0
"""The most seconds that a request waits for the store, before its mail is let through."""

_RESPITE = 2.0
"""For so long after a failure, no request waits for the store at all."""

_MOST_DOMAINS = 10_000

RCPT, END = "RCPT", "END-OF-MESSAGE"

_log = logging.getLogger("hopwatch")


class _StoreDownError(Exception):
    pass


class Policy:
    """Only a login counts against an account: whoever can connect can choose an envelope sender.

    `domains` gives the site's own, as far as they are known by now.
    """

    def __init__(
        self,
        settings: Settings,
        orders: Orders,
        gate: Gate,
        transcript: Transcript,
        domains: Callable[[], Sequence[str]],
    ) -> None:
        self._settings, self._orders, self._gate = settings, orders, gate
        self._transcript, self._domains = transcript, domains
        self._stop: Ruling = "would_stop" if settings.enforce == "off" else "stopped"
        self._turns_away = settings.enforce in ("defer", "reject")
        self._login_domains: set[str] = set()
        self._threads = ThreadPoolExecutor(8, "policy")
        self._failed_at: float | None = None

    async def rule(self, request: Request) -> Ruling:
        judge = self._rule_on_login if request.sasl_username.strip() else self._rule_on_other
        try:
            return self._stop if await judge(request) else "passed"
        except _StoreDownError:
            return "failed_open"

    async def _rule_on_login(self, request: Request) -> bool:
        domains = self._domains()
        account = account_of(request.sasl_username, domains)
        self._learn(account)
        if request.protocol_state != RCPT:
            blocked = self._is_blocked(request, account)
            if request.protocol_state == END:
                self._transcript.end(request.instance, request.queue_id, self._refuses(blocked))
            return blocked
        recipient = plain_recipient(request.recipient, lambda to: is_inside(account, to, domains))
        inside = is_inside(account, recipient, domains)
        try:
            if not (inside or account in self._orders.exempt or self._is_blocked(request, account)):
                await self._consult(lambda: self._gate.count(account, recipient))
        finally:
            blocked = self._is_blocked(request, account)
            direction = Direction.INTERNAL if inside else Direction.OUT
            self._note(request, account, recipient, direction, self._refuses(blocked))
        return blocked

    async def _rule_on_other(self, request: Request) -> bool:
        """Inbound mail, or that of a client that Postfix trusts. Only its log can tell which."""
        if request.protocol_state == END and (
            inbound := self._transcript.end(request.instance, request.queue_id, refused=False)
        ):
            accounts = [attempt.recipient for attempt in inbound]
            await self._consult(lambda: self._gate.hear(inbound[0].sender, accounts))
        if request.protocol_state != RCPT:
            return False
        sender = plain_address(request.sender)
        recipient = plain_recipient(request.recipient, self._is_local)
        if self._is_local(recipient):
            if not self._is_local(sender):
                self._note(request, sender, recipient, Direction.IN, refused=False)
            return False
        if is_own_mail(self._settings, request.sender, request.recipient):
            return False
        if self._orders.block_on(sender):
            return True
        if not self._orders.block_on(origin_id(client_origin(request.client_address))):
            return False
        # The site's own users may share a relay with whatever got it blocked.
        return not (
            self._is_local(sender) and await self._consult(lambda: self._gate.knows(sender))
        )

    def _is_blocked(self, request: Request, account: str) -> bool:
        """Under any spelling of its login."""
        user, _, domain = account.rpartition("@")
        is_home = domain in (self._domains()[:1] or [domain])
        spellings = account, account_of(request.sasl_username, ()), user if is_home else account
        return any(map(self._orders.block_on, spellings))

    def _refuses(self, blocked: bool) -> bool:
        return blocked and self._turns_away

    def _is_local(self, address: str) -> bool:
        return domain_of(address) in (self._domains() or self._login_domains)

    def _learn(self, account: str) -> None:
        domain = domain_of(account)
        if domain not in self._login_domains and len(self._login_domains) < _MOST_DOMAINS:
            self._login_domains.add(domain)
            if not domain:
                _log.warning("the login %r has no domain: name it with --local-domain", account)

    def _note(
        self, request: Request, sender: str, recipient: str, direction: Direction, refused: bool
    ) -> None:
        if all(0 < len(end.encode()) <= MAX_ID_BYTES for end in (sender, recipient)):
            claimed = plain_address(request.sender)
            mail = Mail(
                origin=client_origin(request.client_address),
                message=request.queue_id,
                claimed="" if claimed == sender else claimed,
                direction=direction,
                outcome=Outcome.REFUSED if refused else Outcome.ACCEPTED,
                asked=True,
            )
            self._transcript.add(request.instance, Attempt(sender, recipient, mail))

    async def _consult(self, call: Callable[[], T]) -> T:
        if self._failed_at is not None and time.monotonic() - self._failed_at < _RESPITE:
            raise _StoreDownError
        try:
            async with asyncio.timeout(PATIENCE):
                result = await asyncio.get_running_loop().run_in_executor(self._threads, call)
        except Exception as error:  # whatever it is, the mail must flow
            if self._failed_at is None:
                cause = str(error) or f"no answer within {PATIENCE:g} s"
                _log.warning("the policy service lets mail through unchecked: %s", cause)
            self._failed_at = time.monotonic()
            raise _StoreDownError from None
        if self._failed_at is not None:
            _log.info("the policy service checks mail again")
            self._failed_at = None
        return result

"""What a runner must heed now: exemptions, blocks and releases, as the controls last had them."""

import logging
from collections.abc import Iterable, Mapping
from datetime import datetime

import msgspec

from stream_app import clock
from stream_app.clock import DAY, SECOND
from stream_app.serving.blocking.blocks import Block, Blocks, end_of, pardon_after
from stream_app.serving.meters import Meters
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert, is_block
from stream_app.spam.exemptions import Exemptions
from stream_app.spam.headroom import Pardon
from stream_app.spam.stage import SpamStage
from stream_app.stores.controls import Controls

_REREAD = 10 * SECOND
"""A writer may have died between a change and its revision."""

_RECENT = DAY

_PARDON_KEPT = 30 * DAY

_log = logging.getLogger("hopwatch")


class Orders:
    """Reading its attributes is free of I/O, and safe on any thread."""

    def __init__(self, settings: Settings, controls: Controls, meters: Meters) -> None:
        self.exempt = Exemptions(settings.exempt, settings.local_domain)
        self.blocked: Mapping[str, Block] = {}
        self.pardons: Mapping[str, Pardon] = {}
        self.blocks = Blocks(controls)
        self._settings, self._controls, self._meters = settings, controls, meters
        self._rules: list[str] = []
        self._revision: object = None
        self._read_at = 0
        self._unstored: dict[str, Block] = {}

    def instruct(self, stage: SpamStage) -> None:
        stage.exempt, stage.pardons = self.exempt, self.pardons

    def block_on(self, sender: str) -> Block | None:
        block = self._unstored.get(sender) or self.blocked.get(sender)
        if block is None or block.has_run_out(clock.now()):
            return None
        return None if self._is_spared(block) else block

    def pardon_of(self, sender: str) -> Pardon | None:
        """Also the one that a block's end has earned, which `review` has yet to store."""
        block, pardon = self.blocked.get(sender), self.pardons.get(sender)
        return pardon_after(block, pardon) if block and block.has_run_out(clock.now()) else pardon

    def heed(self, alerts: Iterable[Alert]) -> None:
        """Store the blocks that these call for. It may be repeated."""
        for alert in filter(is_block, alerts):
            time = round(datetime.fromisoformat(alert["time"]).timestamp() * SECOND)
            is_old = clock.now() - time > _RECENT
            self._place(
                Block(
                    alert["sender"],
                    time,
                    "alert",
                    alert["reason"],
                    end_of(self._settings, clock.now()),
                    alert,
                    is_old,
                )
            )

    def impose(self, sender: str, reason: str) -> None:
        """In force here at once. The next `refresh` that can, stores it."""
        self._unstored.setdefault(
            sender,
            Block(sender, clock.now(), "policy", reason, end_of(self._settings, clock.now())),
        )

    def refresh(self) -> None:
        unstored = self._unstored.copy()
        for block in unstored.values():
            self._place(block)
        if (rules := self._controls.exempt()) != self._rules:
            every = [*self._settings.exempt, *rules]
            self.exempt, self._rules = Exemptions(every, self._settings.local_domain), rules
        revision = self._controls.revision()
        if revision != self._revision or clock.now() - self._read_at > _REREAD:
            # The release first: a sender who is free must not be measured by the old burst.
            blocked, self.pardons = self.blocks.read()
            self.blocked, self._revision, self._read_at = blocked, revision, clock.now()
        for sender in unstored:
            del self._unstored[sender]

    def review(self, latest: int, caught_up: bool) -> None:
        """End what has had its time. `latest` is the time of the input's last event so far."""
        now = clock.now()
        for block in self.blocked.values():
            if block.has_run_out(now):
                self.blocks.lapse(block, self.pardons.get(block.sender))
                _log.info("the block on %r has run out", block.sender)
            elif self._is_spared(block):
                self.blocks.release(block, now)
                _log.info("%r is exempt, and so released", block.sender)
            elif block.from_old_mail and latest - block.time > _RECENT:
                self.blocks.withdraw(block.sender)
                _log.info("%r is not kept blocked for an incident in old mail", block.sender)
            elif block.from_old_mail and caught_up:
                self.blocks.rewrite(msgspec.structs.replace(block, from_old_mail=False))
        for sender, pardon in self.pardons.items():
            if min(now, latest) - pardon.time > _PARDON_KEPT:
                self.blocks.drop_pardon(sender)

    def _is_spared(self, block: Block) -> bool:
        return block.by != "operator" and block.sender in self.exempt

    def _place(self, block: Block) -> None:
        if self.blocks.place(block):
            self._meters.blocks.inc()
            _log.warning("blocked %r: %s", block.sender, block.reason)

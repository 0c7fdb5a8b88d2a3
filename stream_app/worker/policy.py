"""The policy service on a worker: its ledger is in Redis, and its events go to the input topic."""

import logging
import threading
from contextlib import closing

from stream_app.broker.sender import Sender
from stream_app.errors import HopwatchError
from stream_app.reading.records import encode_records
from stream_app.serving.policy.ledger import RedisLedger
from stream_app.serving.policy.rulings import PATIENCE
from stream_app.serving.policy.service import PolicyService
from stream_app.serving.runner import Runner
from stream_app.settings import Settings
from stream_app.stores.redis import RedisStore

_PAUSE = 0.05
_RETRY_SECONDS = 2

_log = logging.getLogger("hopwatch")


class WorkerPolicy:
    """Does nothing without `--policy-port`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._service = None if settings.policy_port is None else PolicyService(settings)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._hand_on, name="policy events", daemon=True)

    def start(self, runner: Runner) -> None:
        if self._service:
            store = RedisStore(self._settings, timeout=PATIENCE)
            self._service.start(
                runner, store, RedisLedger(store), lambda: self._settings.local_domain
            )
            self._thread.start()

    def finish(self, seconds: float) -> None:
        """Send the events that are left, if that takes no longer."""
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(seconds)

    def _hand_on(self) -> None:
        while not self._stop.is_set():
            try:
                with closing(Sender(self._settings)) as sender:
                    while not self._stop.wait(_PAUSE):
                        self._send(sender)
                    self._send(sender)
            except Exception as error:  # the mail flows whatever becomes of its events
                cause = error if isinstance(error, HopwatchError) else repr(error)
                _log.warning("the policy service cannot hand on its events: %s", cause)
                self._stop.wait(_RETRY_SECONDS)

    def _send(self, sender: Sender) -> None:
        assert self._service
        with self._service.transcript.lent() as events:
            for record in encode_records(events) if len(events) else ():
                sender.send_patiently(record, _log.warning, self._stop)

"""The policy service as a whole: its port, its thread, its replies and its metrics."""

import asyncio
import logging
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from prometheus_client import Counter, Histogram
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stream_app.graph.stored import StoredGraph
from stream_app.reading.mail.naming import BLOCKED_REPLY
from stream_app.serving.address import spell_address
from stream_app.serving.blocking.orders import Orders
from stream_app.serving.meters import Meters
from stream_app.serving.policy.gate import Gate
from stream_app.serving.policy.ledger import Ledger
from stream_app.serving.policy.protocol import Connections, Request
from stream_app.serving.policy.rulings import END, RCPT, Policy, Ruling
from stream_app.serving.policy.transcript import Transcript
from stream_app.settings import Settings
from stream_app.stores.tables import Store

_ACTIONS = {
    "defer": f"DEFER 4.7.1 {BLOCKED_REPLY}",
    "hold": f"HOLD {BLOCKED_REPLY}",
    "reject": f"REJECT 5.7.1 {BLOCKED_REPLY}",
}
_PASS = "DUNNO"
_OUTCOMES = ("passed", "stopped", "would_stop", "failed_open", "malformed")
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5)

_SWITCH_SECONDS = 0.0001
"""How long a request waits for the stages to hand over the interpreter. Python's own is 5 ms."""

_log = logging.getLogger("hopwatch")


class PolicyService(Collector):
    """The `bound` port refuses connections until `start`: Postfix then goes on
    without a delay. The runner is to take the events from `transcript`.
    """

    def __init__(self, settings: Settings, bound: socket.socket) -> None:
        self.transcript = Transcript()
        self._settings, self._socket = settings, bound
        self._told: dict[str, None] = {}

    def start(
        self,
        orders: Orders,
        meters: Meters,
        store: Store,
        ledger: Ledger,
        domains: Callable[[], Sequence[str]],
    ) -> None:
        """Once the kernels are loaded. No read of `store` may wait for an outage to end."""
        settings, registry = self._settings, meters.registry
        gate = Gate(StoredGraph(store, settings), ledger, orders)
        self._policy = Policy(settings, orders, gate, self.transcript, domains)
        requests = Counter(
            "hopwatch_policy_requests", "Postfix's requests.", ["outcome"], registry=registry
        )
        self._requests = {outcome: requests.labels(outcome) for outcome in _OUTCOMES}
        self._stopped = Counter(
            "hopwatch_policy_stopped_recipients",
            "Recipients whose mail was deferred, held or rejected.",
            registry=registry,
        )
        self._seconds = Histogram(
            "hopwatch_policy_duration_seconds",
            "Time to answer a request.",
            buckets=_SECONDS,
            registry=registry,
        )
        registry.register(self)

        sys.setswitchinterval(_SWITCH_SECONDS)
        self._loop = loop = asyncio.new_event_loop()
        connections = Connections(settings, self._answer, self._requests["malformed"].inc)
        self._server = loop.run_until_complete(connections.accept(self._socket))
        threading.Thread(target=loop.run_forever, name="policy", daemon=True).start()
        _log.info(
            "answering Postfix at %s, with --enforce %s",
            spell_address(self._socket),
            settings.enforce,
        )

    def close(self) -> None:
        """Free the port for a successor."""
        self._loop.call_soon_threadsafe(self._server.close)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "hopwatch_policy_unsent_events",
            "Events that the policy service has seen and not yet handed on.",
            len(self.transcript),
        )
        yield CounterMetricFamily(
            "hopwatch_policy_dropped_events",
            "Events that it gave up, since too many were waiting.",
            self.transcript.dropped,
        )

    async def _answer(self, request: Request) -> str:
        began = time.perf_counter()
        ruling = await self._policy.rule(request)
        self._record(request, ruling)
        self._seconds.observe(time.perf_counter() - began)
        return _ACTIONS[self._settings.enforce] if ruling == "stopped" else _PASS

    def _record(self, request: Request, ruling: Ruling) -> None:
        self._requests[ruling].inc()
        if ruling == "stopped" and request.protocol_state == END:
            count = request.recipient_count
            self._stopped.inc(int(count[:9]) if count.isdecimal() else 0)
        elif ruling == "stopped" and request.protocol_state == RCPT:
            # A login's held mail is counted at the end of its data.
            self._stopped.inc(self._settings.enforce != "hold" or not request.sasl_username.strip())
        elif ruling == "would_stop":
            self._tell_once(request.sasl_username or request.sender)

    def _tell_once(self, sender: str) -> None:
        if sender not in self._told:
            _log.warning("but for --enforce off, mail from %r would be stopped", sender)
            self._told[sender] = None
            if len(self._told) > 1000:
                del self._told[next(iter(self._told))]

"""The burst stage: gather the evidence for each check, once the graph is ready, and judge it."""

from collections import deque
from itertools import accumulate, islice, pairwise

import msgspec
import numpy as np
import pyarrow as pa

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Words
from sketches.graph.edges import NEVER, SINCE, Edges, alive
from sketches.graph.hashing import keys_of
from stream_app.clock import SECOND
from stream_app.graph.links import Graph, find_links
from stream_app.settings import Settings
from stream_app.spam import verdict
from stream_app.spam.alerts import SAMPLE, Alert, alert_of
from stream_app.spam.evidence import EXAMINED, Contacts, Evidence
from stream_app.spam.exemptions import Exemptions
from stream_app.spam.reputation import Memory
from stream_app.spam.windows import Check
from stream_app.stores.tables import Changes, Journal, Saved

_RECIPIENTS_AT_ONCE = 20_000
_RECENT_NAMES = 100_000
_BATCHES_AT_ONCE = 50


class Sender(msgspec.Struct):
    alerted: list[int] = []
    """When its last bursts that drew an alert began."""
    memory: Memory = msgspec.field(default_factory=Memory)


class BurstStage:
    """Checks are judged in the order in which they fell due."""

    def __init__(self, settings: Settings) -> None:
        self.exempt = Exemptions(settings.exempt)
        self.pairs_tested = self.false_positives = 0
        self._settings = settings
        self._window = round(settings.window * SECOND)
        self._checks = Journal[Check]("checks")
        self._senders = Journal[Sender]("senders")
        self._recent: deque[pa.Array] = deque()
        self._recent_count = 0

    def __len__(self) -> int:
        return len(self._checks)

    def add(self, checks: list[Check], recipients: pa.Array) -> None:
        """`recipients` are the batch's: other partitions may not have stored their names yet."""
        for check in checks:
            self._checks.append(check)
        self._recent.append(recipients)
        self._recent_count += len(recipients)
        while self._recent_count - len(self._recent[0]) > _RECENT_NAMES:
            self._recent_count -= len(self._recent.popleft())

    def judge(self, graph: Graph, edges: Edges, watermark: int) -> list[Alert] | None:
        """Judge some of the checks that need no event from `watermark` on; None if none is."""
        ready, size = {}, 0
        for number, check in self._checks.entries.items():
            if size > _RECIPIENTS_AT_ONCE:
                break
            if check.time - self._window < watermark:  # one with a wild time holds up no other
                ready[number] = check
                size += min(len(check.recipients), EXAMINED)
        if not ready:
            return None
        checks = [check for check in ready.values() if check.name not in self.exempt]
        contacts = self._contacts(edges, checks)
        doubtful = self._doubtful(checks, contacts)
        gathered = self._gather(graph, [(checks[i], contacts[i]) for i in doubtful])
        evidence = dict(zip(doubtful, gathered, strict=True))

        alerts = []
        for i, check in enumerate(checks):
            sender = self._senders.entries.get(check.sender) or Sender()
            if check.started in sender.alerted:
                verdict.prolong(contacts[i], sender.memory)
            elif i not in evidence:
                verdict.acquit(contacts[i], sender.memory)
            elif found := verdict.judge(evidence[i], sender.memory, self._settings):
                # A sender has two lanes, and so at most two bursts at a time.
                sender.alerted = [*sender.alerted[-1:], check.started]
                alerts.append((check, evidence[i], found))
            if sender != Sender():
                self._senders.put(check.sender, sender)
        for number in ready:
            self._checks.remove(number)
        return self._named(graph, alerts)

    def save(self, changes: Changes) -> None:
        self._checks.save(changes)
        self._senders.save(changes)

    def load(self, saved: Saved) -> None:
        self._checks.load(saved, Check._make)
        self._senders.load(saved, lambda stored: msgspec.convert(stored, Sender))

    def _contacts(self, edges: Edges, checks: list[Check]) -> list[Contacts]:
        if not checks:
            return []
        times = [check.time - self._window for check in checks]
        sizes = [len(check.recipients) for check in checks]
        senders = np.repeat(np.array([check.sender for check in checks], np.uint64), sizes)
        ends = senders, np.concatenate([check.recipients for check in checks])
        wrote, heard = (
            np.where(alive(lives, np.repeat(times, sizes)), lives[:, SINCE], NEVER)
            for lives in (edges.lifetimes(*ends), edges.lifetimes(*ends[::-1]))
        )
        spans = pairwise([0, *accumulate(sizes)])
        return [
            Contacts(check.time, as_of, check.started, wrote[a:b], heard[a:b])
            for check, as_of, (a, b) in zip(checks, times, spans, strict=True)
        ]

    def _doubtful(self, checks: list[Check], contacts: list[Contacts]) -> list[int]:
        """The positions of the checks that need a subset query. Most mail needs none."""
        doubtful, suspects = [], set()
        for i, check in enumerate(checks):
            alerted = self._senders.entries.get(check.sender, Sender()).alerted
            # A suspect may have drawn an alert by the time that this check is judged.
            has_drawn_alerts = bool(alerted) or check.sender in suspects
            if check.started not in alerted and verdict.is_doubtful(
                contacts[i], has_drawn_alerts, self._settings
            ):
                doubtful.append(i)
                suspects.add(check.sender)
        return doubtful

    def _gather(self, graph: Graph, cases: list[tuple[Check, Contacts]]) -> list[Evidence]:
        if not cases:
            return []
        times = [contacts.as_of for _, contacts in cases]
        history = graph.history(max(times))
        keys = np.array([check.sender for check, _ in cases], np.uint64)
        sets = [check.recipients[:EXAMINED] for check, _ in cases] + list(keys[:, None])
        found = find_links(graph, sets, times + times)

        gathered = []
        for i, (_, contacts) in enumerate(cases):
            links, sender = found[i], found[len(cases) + i].standing
            self.pairs_tested += len(sets[i]) * (len(sets[i]) - 1) - len(links.pairs)
            self.false_positives += links.upper_bound - len(links.pairs)
            gathered.append(
                Evidence(
                    **vars(contacts),
                    out_degrees=links.standing.out_degrees,
                    in_degrees=links.standing.in_degrees,
                    first_seen=links.standing.first_seen,
                    links=links.pairs,
                    upper_bound=links.upper_bound,
                    sender_out_degree=int(sender.out_degrees[0]),
                    sender_in_degree=int(sender.in_degrees[0]),
                    history=history,
                )
            )
        return gathered

    def _named(
        self, graph: Graph, judged: list[tuple[Check, Evidence, verdict.Verdict]]
    ) -> list[Alert]:
        if not judged:
            return []
        keys = np.unique(np.concatenate([check.recipients[:SAMPLE] for check, _, _ in judged]))
        names = dict(zip(keys.tolist(), graph.names(keys), strict=True))
        self._recall(names, keys[[name is None for name in names.values()]])
        return [
            alert_of(
                check.name, facts, found, [names[k] for k in check.recipients[:SAMPLE].tolist()]
            )
            for check, facts, found in judged
        ]

    def _recall(self, names: dict[int, str | None], missing: Words) -> None:
        batches = reversed(self._recent)
        while len(missing) and (some := list(islice(batches, _BATCHES_AT_ONCE))):
            recipients = pa.concat_arrays(some)
            keys = keys_of(Ragged.from_text(recipients))
            found = np.flatnonzero(np.isin(keys, missing))
            names.update(zip(keys[found].tolist(), recipients.take(found).to_pylist(), strict=True))
            missing = np.setdiff1d(missing, keys[found])

"""The verdict stage: once the graph is ready, judge checks, signs and budgets in time order."""

from collections.abc import Collection
from functools import partial

import numpy as np

from sketches.graph.compiled import Words
from stream_app.clock import NO_TIME, SECOND
from stream_app.graph.links import Graph
from stream_app.settings import Settings
from stream_app.spam import marks, reputation, sweeps, verdict
from stream_app.spam.alerts import SAMPLE, Alert, Case, Verdict, alert_of
from stream_app.spam.budget import leeway
from stream_app.spam.evidence import EXAMINED, Check, Contacts, Evidence
from stream_app.spam.gathering import Gatherer, contacts_of
from stream_app.spam.incidents import Incidents
from stream_app.spam.senders import Sender
from stream_app.spam.spending import BudgetStage
from stream_app.spam.trails import Sign, Trails
from stream_app.spam.warm_up import spell_duration
from stream_app.stores.tables import Changes, Journal, Saved

_RECIPIENTS_AT_ONCE = 20_000
_NOBODY = Sender()


class BurstStage(Gatherer):
    def __init__(self, settings: Settings, budgets: BudgetStage, trails: Trails) -> None:
        super().__init__()
        self.incidents = Incidents(settings, budgets)
        self.sweeps_from = NO_TIME
        self._settings, self._budgets, self._trails = settings, budgets, trails
        self._window = round(settings.window * SECOND)
        self._checks, self._signs = Journal[Check]("checks"), Journal[Sign]("signs")

    def __len__(self) -> int:
        return len(self._checks) + len(self._signs) + len(self._budgets)

    def add(self, checks: list[Check], signs: list[Sign]) -> None:
        for check in checks:
            self._checks.append(check)
        for sign in signs:
            self._signs.append(sign)

    def judge(self, graph: Graph, watermark: int) -> list[Alert] | None:
        """Judge some of what needs no event from `watermark` on; None if there is no such."""
        if not len(self):
            return None
        budgets, incidents = self._budgets, self.incidents
        self.learn(graph, watermark)
        checks, signs, until = self._take_ready(watermark - 1 + self._window)
        if not (checks or signs or any(time <= until for time in budgets.due.entries.values())):
            return None
        checks = [check for check in checks if check.name not in incidents.exempt]
        contacts = self._contacts(checks)
        doubtful = self._doubtful(checks, contacts)
        gathered = self.evidence(graph, [(checks[i], contacts[i]) for i in doubtful])
        evidence = dict(zip(doubtful, gathered, strict=True))

        excuse = partial(self._excuse, graph)
        steps: list[Check | Sign] = [*checks, *sorted(signs)]
        for i, step in sorted(enumerate(steps), key=lambda pair: pair[1].time):
            incidents.catch_up(step.sender, step.time - 1, excuse)
            if isinstance(step, Sign):
                incidents.weigh(step)
            else:
                self._judge_check(graph, step, contacts[i], evidence.get(i))
        for key in budgets.sift(until):
            incidents.catch_up(key, until, excuse)
        return self._alerts(graph, incidents.take_cases())

    def learn(self, graph: Graph, watermark: int) -> None:
        """Find out how far the warm-up has come. Until then, budgets count as waiting."""
        self._budgets.learn(graph, watermark - 1, watermark - 1 + self._window)

    def drop(self, keys: Words) -> None:
        """Take these vertices out of all that waits."""
        gone: Collection[int] = set(keys.tolist())
        for number, check in list(self._checks.entries.items()):
            kept = check.recipients[~np.isin(check.recipients, keys)]
            if check.sender in gone or not len(kept):
                self._checks.remove(number)
            elif len(kept) < len(check.recipients):
                self._checks.put(number, check._replace(recipients=kept))
        for number in [n for n, sign in self._signs.entries.items() if sign.sender in gone]:
            self._signs.remove(number)

    def save(self, changes: Changes) -> None:
        self._checks.save(changes)
        self._signs.save(changes)
        self.incidents.senders.save(changes)

    def load(self, saved: Saved) -> None:
        def check_of(stored: list[object]) -> Check:
            check = Check._make([*stored, NO_TIME][: len(Check._fields)])
            return check._replace(first=max(check.first, check.time - self._window))

        self._checks.load(saved, check_of)
        self._signs.load(saved, Sign._make)
        self.incidents.senders.load(saved)

    def _take_ready(self, until: int) -> tuple[list[Check], list[Sign], int]:
        """As many as one turn should take, and the time up to which that is all of them."""
        checks: dict[int, Check] = {}
        size, last = 0, NO_TIME
        for number, check in self._checks.entries.items():
            if check.time <= until:  # one with a wild time holds up no other
                if size > _RECIPIENTS_AT_ONCE and check.time > last:
                    until = check.time - 1
                    break
                checks[number], last = check, check.time
                size += min(len(check.recipients), EXAMINED)
        signs = {n: sign for n, sign in self._signs.entries.items() if sign.time <= until}
        for number in checks:
            self._checks.remove(number)
        for number in signs:
            self._signs.remove(number)
        return list(checks.values()), list(signs.values()), until

    def _judge_check(
        self, graph: Graph, check: Check, contacts: Contacts, evidence: Evidence | None
    ) -> None:
        incidents, settings = self.incidents, self._settings
        sender = incidents.senders.use(check.sender, check.time)
        run = sender.reach.take(check.time, self._window, check.recipients)
        if check.time <= sender.pardoned and sender.pardoned - check.time < reputation.PROBATION:
            run.is_alerted = check.time > sender.excused
            return
        incident = sender.incident_at(check.time)
        has_alerted = check.started in sender.alerted
        is_fresh = has_alerted and verdict.is_doubtful(contacts, False, settings)
        found = None
        if has_alerted and (incident or settings.rule != "strangers"):
            verdict.prolong(contacts, sender.memory)
            if incident and is_fresh:
                incidents.prolong(check.sender, sender, incident, check.time)
                self._unteach(check)
            return
        # A burst that has outlasted its incident is judged anew, if it has found new strangers.
        if is_fresh and not evidence:
            [evidence] = self.evidence(graph, [(check, contacts)])
        if evidence and (is_fresh or not has_alerted):
            found = verdict.judge(evidence, sender.memory, partial(self._peak, check), settings)
        else:
            verdict.acquit(contacts, sender.memory)
        if found:
            # A sender has two lanes, and so at most two bursts at a time.
            sender.alerted = [*sender.alerted[-1:], check.started]
            self._unteach(check)
        elif found := self._sweep(check, sender, run):
            run.is_sweep = True
        if found:
            incidents.accuse(sender, Case(check, found, evidence))

    def _sweep(self, check: Check, sender: Sender, run: sweeps.Run) -> Verdict | None:
        factor = leeway(self._settings)
        is_early = check.time < max(self._budgets.learning.until, self.sweeps_from)
        if self._settings.rule != "strangers" or is_early:
            return None
        if run.reach <= sender.reach.least_limit(factor):
            return None
        [contacts] = self._contacts([check])  # anew, since earlier verdicts change the marks
        # Answers to recent mail are no sweep, unless they are many: such mail can be forged.
        heard_by = check.time - (0 if run.reach > sweeps.MOST else sweeps.ANSWER_TIME)
        known = reputation.acquaintances(contacts, sender.memory, heard_by)
        # Other rules judge a mailing to strangers, but one to all staff may hold few of them.
        colleagues = int(np.count_nonzero(contacts.marks & marks.COLLEAGUE))
        if max(known, colleagues) < sweeps.SHARE * contacts.recipients:
            return None
        covered = round(run.reach * known / contacts.recipients)
        edges = self._budgets.edges
        sent = edges.out.take(edges.vertices.find(np.array([check.sender], np.uint64))).values
        sent = sent[~marks.drew_alert(edges.marks[sent])]
        book = int(np.count_nonzero(edges.since[sent] < run.started - self._window))
        if covered <= (limit := sender.reach.limit(book, factor)):
            return None
        period = spell_duration(sweeps.WINDOWS * self._settings.window)
        reason = (
            f"Wrote to {covered:,} of its contacts within {period}, more than ever before: "
            f"a sweep of its address book, past its limit of {limit:,}."
        )
        strangers = reputation.most_strangers(contacts, has_drawn_alerts=False)
        return Verdict("sweep", reason, min(covered / max(book, 1), 1), strangers)

    def _peak(self, check: Check) -> int:
        found = self._budgets.of(check.sender)
        end = found.between(NO_TIME, check.time).stop
        return int(found.peaks[end - 1]) if end else 0

    def _unteach(self, check: Check) -> None:
        self._budgets.unteach(check.sender, np.array([check.time]), check.first)

    def _excuse(self, graph: Graph, check: Check) -> bool:
        [evidence] = self.evidence(graph, [(check, self._contacts([check])[0])])
        return verdict.excuses_day(evidence, self._settings)

    def _contacts(self, checks: list[Check]) -> list[Contacts]:
        senders = self.incidents.senders.entries
        excused = [min(senders.get(c.sender, _NOBODY).excused, c.time) for c in checks]
        return contacts_of(self._budgets.edges, checks, self._window, excused)

    def _doubtful(self, checks: list[Check], contacts: list[Contacts]) -> list[int]:
        """The positions of the checks that need a subset query. Most mail needs none."""
        doubtful, suspects = [], set()
        for i, check in enumerate(checks):
            sender = self.incidents.senders.entries.get(check.sender, _NOBODY)
            # A suspect may have drawn an alert by the time that this check is judged.
            has_drawn_alerts = bool(sender.memory.alerted) or check.sender in suspects
            if check.started not in sender.alerted and verdict.is_doubtful(
                contacts[i], has_drawn_alerts, self._settings
            ):
                doubtful.append(i)
                suspects.add(check.sender)
        return doubtful

    def _alerts(self, graph: Graph, cases: list[Case]) -> list[Alert]:
        if not cases:
            return []
        lacking = [case.check for case in cases if not case.evidence]
        more = iter(self.evidence(graph, list(zip(lacking, self._contacts(lacking), strict=True))))
        samples = [case.check.recipients[:SAMPLE] for case in cases]
        names = self.names(graph, np.unique(np.concatenate(samples)))
        alerts = []
        for case, sample in zip(cases, samples, strict=True):
            facts = self._trails.facts(case.check.sender, case.check.first, case.check.time)
            named = [names[key] for key in sample.tolist()]
            alerts.append(alert_of(case, case.evidence or next(more), named, facts))
            if witness := self.incidents.witness:
                witness.add_origins(case.check.sender, facts.origins)
        return alerts

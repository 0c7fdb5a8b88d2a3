"""From offences to alerts: an incident draws one warning and one block at most."""

from collections.abc import Callable

import numpy as np

from stream_app.clock import SECOND
from stream_app.settings import Settings
from stream_app.spam import marks
from stream_app.spam.alerts import Case, Kind, Level, Verdict
from stream_app.spam.budget import SPAN, Spending, leeway, warn_limit
from stream_app.spam.damage import Witness
from stream_app.spam.evidence import Check
from stream_app.spam.exemptions import Exemptions
from stream_app.spam.headroom import Pardon
from stream_app.spam.senders import Incident, Sender, Senders
from stream_app.spam.spending import BudgetStage
from stream_app.spam.sweeps import WINDOWS
from stream_app.spam.trails import MOST_ORIGINS, Sign

_BOUNCES_WARN, _BOUNCES_BLOCK = 0.25, 0.5  # as shares of the day's strangers
_SIGNS = {"bounces": "most of them bounces", "origins": "from many origins"}

Excuse = Callable[[Check], bool]
"""Whether a day's strangers, past its limit, are no list of victims. Only for plain ids."""


class Incidents:
    """Tell it of each sender's offences in time order, after `catch_up` to just before each."""

    def __init__(self, settings: Settings, budgets: BudgetStage) -> None:
        self.exempt = Exemptions(settings.exempt, settings.local_domain)
        self.senders = Senders()
        self.witness: Witness | None = None
        self._settings, self._budgets = settings, budgets
        self._window = round(settings.window * SECOND)
        self._cases: list[Case] = []

    def take_cases(self) -> list[Case]:
        """In time order. A block makes a warning of the same moment needless."""
        cases, self._cases = sorted(self._cases, key=lambda case: case.check.time), []
        blocks = {case.check[:3] for case in cases if case.verdict.level == "block"}
        return [c for c in cases if c.verdict.level == "block" or c.check[:3] not in blocks]

    def accuse(self, sender: Sender, case: Case) -> Incident:
        check, is_block = case.check, case.verdict.level == "block"
        incident = sender.incident_at(check.time)
        is_new = not incident or self._settings.rule != "strangers"
        if is_new or not incident:
            incident = sender.incident = Incident(max(check.first, sender.pardoned + 1), check.time)
        if is_new or (is_block and not incident.is_blocked):
            self._cases.append(case)
            if self.witness:
                is_whole_day = case.verdict.kind == "origins"  # whether or not it had mail then
                self.witness.open(check, check.started if is_whole_day else check.first)
        incident.is_blocked |= is_block
        self.prolong(check.sender, sender, incident, check.time)
        return incident

    def prolong(self, key: int, sender: Sender, incident: Incident, time: int) -> None:
        incident.last = max(incident.last, time)
        if (run := sender.reach.run) and time < run.started + WINDOWS * self._window:
            run.is_alerted = True
        if self.witness:
            self.witness.note(key, time)

    def catch_up(self, key: int, until: int, excuse: Excuse) -> None:
        """Judge the sender's budget up to that time."""
        budgets = self._budgets
        while (since := budgets.due.entries.get(key, until + 1)) <= until:
            found = budgets.of(key)
            over = np.flatnonzero(budgets.offends(found, since, until))
            excused, times = self._overspend(key, found, over.tolist(), excuse), found.times[over]
            budgets.unteach(key, times if excused is None else times[times < excused])
            if excused is None:
                budgets.settle(key, found, until)
            else:
                budgets.excuse(key, excused - SPAN, excused)
                budgets.due.put(key, excused + 1)

    def weigh(self, sign: Sign) -> None:
        key, time = sign.sender, sign.time
        is_gone = self._budgets.rows([key])[0] < 0  # a rebuild has taken its last edge
        if is_gone or time < self._budgets.learning.until or self._name(key) in self.exempt:
            return
        found = self._budgets.of(key)
        check = self._day(key, found, time)
        used, end = len(check.recipients), found.between(time - SPAN, time).stop
        is_strong, score = True, 1.0
        if sign.kind == "origins":
            check = check._replace(first=time - SPAN + 1)
            reason = f"Sent from {sign.size:,} addresses within a day, past its limit of"
            reason += f" {MOST_ORIGINS} origins."
        else:
            score = min(sign.size / max(used, 1), 1)
            if not used or score <= _BOUNCES_WARN:
                return
            is_strong = score >= _BOUNCES_BLOCK
            reason = f"Wrote to {used:,} outside strangers within a day, of whom {sign.size:,} do"
            reason += f" not exist: past its limit of {_BOUNCES_WARN:.0%} bounces."
        sender = self.senders.use(key, time)
        if time <= sender.pardoned:
            return
        incident = self.accuse(sender, Case(check, Verdict(sign.kind, reason, score, used)))
        self._budgets.unteach(key, np.array([time]))
        if is_strong:
            incident.sign = sign.kind
            limit = found.warn[end - 1] if end else warn_limit(0, leeway(self._settings))
            if used > limit:
                self.accuse(sender, Case(check, _overspent(check, limit, "block", sign.kind)))

    def pardon(self, key: int, pardon: Pardon) -> None:
        """It may be given again, and must be if older mail has come in since."""
        sender, time = self.senders.use(key, pardon.time), pardon.time
        spans, incident = [(time - SPAN, time)], sender.incident
        if pardon.blocked is not None:
            spans.append((pardon.blocked, time))
        if incident and (incident.is_blocked or pardon.not_spam or time < incident.last + SPAN):
            spans.append((incident.first - 1, min(incident.last, time)))
        for span in spans:
            if pardon.not_spam:
                self._budgets.excuse(key, *span)
            else:
                self._budgets.change(key, *span, remove=marks.COUNTS | marks.TEACHES)
        if pardon.not_spam and sender.excused < time:
            sender.excused = time
            sender.memory.alerted = [span for span in sender.memory.alerted if span.first > time]
            sender.reach.excuse()
        if sender.pardoned < time:
            sender.pardoned, sender.alerted = time, [one for one in sender.alerted if one > time]
            if sender.incident and sender.incident.first <= time < sender.incident.last:
                self._budgets.look_from(key, time + 1)

    def _overspend(self, key: int, found: Spending, over: list[int], excuse: Excuse) -> int | None:
        """Take the edges that were over the limit. Stops at the time of one that is excused."""
        times = found.times[over].tolist()
        if times and self._name(key) in self.exempt:
            return int(times[0])
        if self._settings.rule != "strangers":  # no alert, but such a day still teaches nothing
            return None
        for i, time, is_past_block in zip(
            over, times, (found.used[over] > found.block[over]).tolist(), strict=True
        ):
            sender = self.senders.use(key, time)
            incident = sender.incident_at(time)
            sign = incident.sign if incident else None
            if incident and (incident.is_blocked or not (is_past_block or sign)):
                self.prolong(key, sender, incident, time)
                continue
            check = self._day(key, found, time)
            is_mail = bool((found.marks[found.between(time - SPAN, time)] & marks.OUTSIDER).any())
            if not is_mail and excuse(check):
                return int(time)
            if is_past_block:
                verdict = _overspent(check, found.block[i], "block", None, is_mail)
            else:
                verdict = _overspent(
                    check, found.warn[i], "block" if sign else "warn", sign, is_mail
                )
            self.accuse(sender, Case(check, verdict))
        return None

    def _day(self, key: int, found: Spending, time: int) -> Check:
        """The strangers that count at that time."""
        day, edges = found.between(time - SPAN, time), self._budgets.edges
        counts = found.marks[day] & marks.COUNTS > 0
        recipients = np.sort(edges.vertices.keys(edges.ends_of(found.edges[day][counts])[1]))
        first = int(found.times[day][counts].min(initial=time))
        return Check(key, self._name(key), time, first, recipients, first)

    def _name(self, key: int) -> str:
        return str(self._budgets.edges.vertices.names(self._budgets.rows([key]))[0].as_py())


def _overspent(
    check: Check, limit: int, level: Level, sign: Kind | None, is_mail: bool = True
) -> Verdict:
    count = len(check.recipients)
    wrote = f"Wrote to {count:,} {'outside ' * is_mail}strangers within a day"
    wrote += f", {_SIGNS[sign]}" if sign else ""
    penalty = "a block" if level == "block" else "a warning"
    reason = f"{wrote}, past its limit of {int(limit):,} for {penalty}."
    return Verdict(sign or "strangers", reason, 1.0, count, level)

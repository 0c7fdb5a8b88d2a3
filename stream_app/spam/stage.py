"""All that a partition does to judge its senders."""

from collections.abc import Collection, Mapping

import numpy as np
import pyarrow as pa

from sketches.graph.compiled import Bytes, Words
from sketches.graph.hashing import keys_of_ids
from stream_app.clock import DAY, NO_TIME
from stream_app.events import Events, Outcome
from stream_app.graph.index import Indexed, IndexStage
from stream_app.graph.links import Graph
from stream_app.graph.stored import StoredGraph
from stream_app.settings import Settings
from stream_app.spam import marks, upgrade
from stream_app.spam.alerts import Alert
from stream_app.spam.budget import SPAN
from stream_app.spam.bursts import BurstStage
from stream_app.spam.exemptions import Exemptions
from stream_app.spam.headroom import Pardon
from stream_app.spam.sides import INBOUND, Site
from stream_app.spam.spending import BudgetStage
from stream_app.spam.trails import Sign, Trails
from stream_app.spam.windows import WindowStage
from stream_app.stores.packing import pack, unpack
from stream_app.stores.tables import Changes, Saved

_SWEEPS_FROM = b"sweeps-from"
"""In the table `meta`. State without it is of format 1."""


class SpamStage:
    """`apply` finds what is due for a verdict, and `judge` settles it once the graph is ready."""

    def __init__(self, settings: Settings, index: IndexStage) -> None:
        self._settings, self._site = settings, Site(settings.local_domain)
        self.windows = WindowStage(settings, index.edges)
        self.budgets, self.trails = BudgetStage(settings, index.edges), Trails()
        self.bursts = BurstStage(settings, self.budgets, self.trails)
        self.incidents = self.bursts.incidents
        self._pardons: dict[str, Pardon] = {}
        self._judged = self._tidied = NO_TIME
        self._is_new = True

    def __len__(self) -> int:
        """How much waits for a verdict."""
        return len(self.bursts)

    @property
    def exempt(self) -> Exemptions:
        return self.incidents.exempt

    @exempt.setter
    def exempt(self, exempt: Exemptions) -> None:
        self.incidents.exempt = exempt

    @property
    def pardons(self) -> Mapping[str, Pardon]:
        """Each sender's last release. Set it on the thread that runs the stage, at any time."""
        return self._pardons

    @pardons.setter
    def pardons(self, pardons: Mapping[str, Pardon]) -> None:
        if pardons != self._pardons:
            known, self._pardons = self._pardons, dict(pardons)
            self._pardon({name: one for name, one in pardons.items() if one != known.get(name)})

    def apply(self, events: Events, indexed: Indexed) -> int:
        """Take events that the index has just applied. Returns how many bursts began."""
        sides = self._site.sides(events)[indexed.positions]
        if not self._settings.judge_inbound and not (judged := sides != INBOUND).all():
            indexed = indexed._replace(**{k: v[judged] for k, v in indexed._asdict().items()})
            sides = sides[judged]
        self._tidy()
        checks, bursts = self.windows.apply(indexed.senders, indexed.edges, indexed.times)
        self.budgets.apply(indexed, sides)
        mail = None if events.mail is None else events.mail.take(indexed.positions)
        self.bursts.add(checks, [] if mail is None else self._signs(indexed, mail, sides))
        self.bursts.remember(events.recipient)
        if self._pardons and len(indexed.times):  # they may cover mail that was still on its way
            first = int(indexed.times[0])
            self._pardon({name: one for name, one in self._pardons.items() if one.time >= first})
        if self.incidents.witness:
            self.incidents.witness.see(self.budgets.edges, indexed, mail)
        return bursts

    def judge(self, graph: Graph, watermark: int) -> list[Alert] | None:
        """Judge some of what needs no event from `watermark` on; None if there is no such."""
        alerts = self.bursts.judge(graph, watermark)
        if alerts is None:
            self._judged = watermark
        return alerts

    def move_to(self, index: IndexStage) -> None:
        """Go on over an index that was made anew, in which rows have other numbers."""
        old = self.windows
        self.windows = WindowStage(self._settings, index.edges)
        self.windows.copy(old)
        self.budgets.move_to(index.edges)

    def expire(self, keys: Words, before: int) -> None:
        """These vertices have lost their last edge to `--keep`."""
        self.bursts.drop(keys)
        self.incidents.senders.forget(keys.tolist())
        self.trails.forget(set(keys.tolist()), ())
        self.trails.expire(before)

    def forget(self, keys: Words, ids: Collection[str]) -> None:
        """Leave no trace of these vertices. Every partition needs it, and then `move_to`."""
        self.expire(keys, NO_TIME)
        self.trails.forget((), set(ids))
        self.bursts.forget()

    def save(self, changes: Changes) -> None:
        for stage in (self.windows, self.budgets, self.trails, self.bursts):
            stage.save(changes)
        if self._is_new:
            changes.put("meta", [_SWEEPS_FROM], [pack(self.bursts.sweeps_from)])
            self._is_new = False

    def load(self, saved: Saved) -> None:
        for stage in (self.windows, self.budgets, self.trails, self.bursts):
            stage.load(saved)
        if stored := saved.get("meta", _SWEEPS_FROM):
            self.bursts.sweeps_from = unpack(stored)
        elif len(edges := self.budgets.edges):
            graph = StoredGraph(saved.store, self._settings)
            now = upgrade.present(graph)
            self.bursts.sweeps_from = now + upgrade.SWEEPS_LEARN
            self.budgets.rewrite(
                upgrade.adopt(edges, self.incidents.senders, self._site, graph, now)
            )

    def _signs(self, indexed: Indexed, mail: pa.StructArray, sides: Bytes) -> list[Sign]:
        edges = self.budgets.edges
        keys = edges.vertices.keys(indexed.senders)
        signs = self.trails.add(keys, indexed.times, mail, sides != INBOUND)
        # Only a stranger's bounce counts: an outsider can make an account answer a dead address.
        rows = np.flatnonzero(mail.field("outcome").to_numpy() == Outcome.BOUNCED)
        found = edges.marks[indexed.edges[rows]] & (marks.OUTSIDER | marks.BOUNCED)
        is_of_the_day = edges.since[indexed.edges[rows]] > indexed.times[rows] - SPAN
        rows = rows[(found == marks.OUTSIDER) & is_of_the_day & (sides[rows] != INBOUND)]
        rows = np.sort(rows[np.unique(indexed.edges[rows], return_index=True)[1]])
        marks.change(edges, indexed.edges[rows], add=marks.BOUNCED)
        signs += self.trails.bounce(keys[rows], indexed.times[rows])
        return signs if self._settings.rule == "strangers" else []

    def _pardon(self, pardons: Mapping[str, Pardon]) -> None:
        keys = keys_of_ids(list(pardons))
        is_ours = self.budgets.edges.vertices.find(keys) >= 0
        for key, pardon, is_known in zip(keys.tolist(), pardons.values(), is_ours, strict=True):
            if is_known:
                self.incidents.pardon(key, pardon)
                self.trails.pardon(key, pardon.time)

    def _tidy(self) -> None:
        now = min(self.windows.now, self._judged) if len(self) else self.windows.now
        self.trails.trim(now - 1 - self.windows.length)
        if abs(now - self._tidied) >= DAY:
            self._tidied = now
            self.trails.expire(now - DAY)
            self.incidents.senders.tidy(now)
            self.budgets.tidy(now)

"""All that a partition does to judge its senders."""

from stream_app.events import Events
from stream_app.graph.index import Indexed, IndexStage
from stream_app.graph.links import Graph
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert
from stream_app.spam.bursts import BurstStage
from stream_app.spam.exemptions import Exemptions
from stream_app.spam.windows import WindowStage
from stream_app.stores.tables import Changes, Saved


class SpamStage:
    """`apply` finds the checks that are due, and `judge` settles them once the graph is ready."""

    def __init__(self, settings: Settings, index: IndexStage) -> None:
        self._settings, self._edges = settings, index.edges
        self.exempt = Exemptions(settings.exempt)
        self.windows = WindowStage(settings, index.edges)
        self.bursts = BurstStage(settings)

    def __len__(self) -> int:
        """The checks that wait for a verdict."""
        return len(self.bursts)

    def apply(self, events: Events, indexed: Indexed) -> int:
        """Take events that the index has just applied. Returns how many bursts began."""
        checks, bursts = self.windows.apply(indexed.senders, indexed.edges, indexed.times)
        self.bursts.add(checks, events.recipient)
        return bursts

    def judge(self, graph: Graph, watermark: int) -> list[Alert] | None:
        """Judge some of the checks that need no event from `watermark` on; None if none is."""
        self.bursts.exempt = self.exempt
        return self.bursts.judge(graph, self._edges, watermark)

    def move_to(self, index: IndexStage) -> None:
        """Go on over an index that was made anew, in which rows have other numbers."""
        old, self._edges = self.windows, index.edges
        self.windows = WindowStage(self._settings, index.edges)
        self.windows.copy(old)

    def save(self, changes: Changes) -> None:
        self.windows.save(changes)
        self.bursts.save(changes)

    def load(self, saved: Saved) -> None:
        self.windows.load(saved)
        self.bursts.load(saved)

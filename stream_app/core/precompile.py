"""Compile the kernels, or load them from numba's cache, before real traffic has to wait."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from sketches.balls.centrality import compile_search
from sketches.graph.edges import NEVER
from stream_app.clock import SECOND
from stream_app.core.partition import Partition
from stream_app.events import Events
from stream_app.graph.links import find_links
from stream_app.graph.resident import ResidentGraph
from stream_app.graph.rows import CONTACTS
from stream_app.graph.stored import StoredGraph
from stream_app.settings import Settings
from stream_app.stores.tables import keys_in


@dataclasses.dataclass
class _Rows:
    """A store that holds only a table of contacts."""

    contacts: dict[bytes, bytes]
    place: str = "memory"

    def manifest(self) -> bytes | None:
        return None

    def fetch(
        self, table: str, fields: Mapping[int, Sequence[bytes]]
    ) -> dict[int, list[bytes | None]]:
        return {part: list(map(self.contacts.get, names)) for part, names in fields.items()}

    def scan(self, part: int, table: str) -> Iterator[dict[bytes, bytes]]:
        yield self.contacts


def compile_kernels(settings: Settings) -> None:
    """Run a burst through the stages. The Docker image does so as it is built."""
    settings = dataclasses.replace(settings, threshold=2, rule="strangers", warm_up=0, exempt=())
    events = Events.of(("a@a", f"{number}@b", number * SECOND) for number in range(60))
    whole = Partition(dataclasses.replace(settings, partitions=1), 0, None)
    whole.hold(events)
    whole.advance(2**62)
    for _ in chain(whole.judge(ResidentGraph(whole.index), 2**62), whole.balls.flush()):
        pass

    halves = [Partition(dataclasses.replace(settings, partitions=2), part, None) for part in (0, 1)]
    for partition in halves:
        partition.hold(events)
        partition.advance(2**62)
        for part, merges in partition.balls.outgoing().items():
            halves[part].balls.receive(merges)
        partition.changes()

    # Only a graph that is read from a store decodes its rows.
    fields, values = whole.changes().written[CONTACTS]
    graph = StoredGraph(_Rows(dict(zip(fields, values, strict=True))), whole.settings)
    find_links(graph, [keys_in(fields)], [NEVER - 1])
    graph.neighbours_of(keys_in(fields))
    whole.forget(["0@b"])
    compile_search()


if __name__ == "__main__":
    compile_kernels(Settings())

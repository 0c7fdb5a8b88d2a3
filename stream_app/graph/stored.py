"""The whole graph as its last checkpoints have it, read piece by piece from a store."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from sketches.balls.families.base import SketchTable
from sketches.balls.families.named import sketch_named
from sketches.balls.lazy import harmonic_scores
from sketches.balls.ranking import Ranked, best
from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Rows, Words
from sketches.graph.edges import NEVER, SINCE, alive
from sketches.graph.hashing import keys_of_ids
from sketches.graph.keytable import MISSING, KeyTable
from stream_app.clock import SECOND
from stream_app.errors import InputError
from stream_app.graph.balls import split_stored, table_of
from stream_app.graph.history import History
from stream_app.graph.index import filter_shape
from stream_app.graph.links import EdgeList
from stream_app.graph.lookup import EdgeLookup, fetch_by_key
from stream_app.graph.manifest import stored_settings
from stream_app.graph.progress import Counts, Cursor
from stream_app.settings import Settings
from stream_app.stores.folder import FolderStore
from stream_app.stores.packing import unpack
from stream_app.stores.tables import Saved, Store, keys_in

if TYPE_CHECKING:
    from stream_app.stores.redis import RedisStore

__all__ = ["Balls", "EdgeList", "StoredGraph", "open_graph"]


class Balls(NamedTuple):
    """Row i of `table` is the two-hop ball of `keys[i]`."""

    keys: Words
    degrees: Rows
    table: SketchTable


@contextmanager
def open_graph(settings: Settings, state: Path | None) -> Iterator["StoredGraph"]:
    """The graph in a state folder, or else in Redis."""
    with closing(FolderStore(state) if state else _redis(settings)) as store:
        stored = stored_settings(store, replace(settings, partitions=1) if state else settings)
        if stored is None:
            remedy = "run hopwatch replay FILE --state on it" if state else "start a worker"
            raise InputError(f"there is no graph in {store.place}: {remedy} first")
        graph = StoredGraph(store, stored)
        graph.progress()  # from here on, a read fails if any partition has lost data
        yield graph


def _redis(settings: Settings) -> "RedisStore":
    from stream_app.stores.redis import RedisStore  # a tenth of a second that a folder is spared

    return RedisStore(settings)


class StoredGraph(EdgeLookup):
    """`settings` are those that the state was built with."""

    def __init__(self, store: Store, settings: Settings) -> None:
        super().__init__(store, settings.partitions, filter_shape(settings))
        self.store, self.settings = store, settings
        self.sketch = sketch_named(settings.sketch, settings.error)
        self.parts = range(settings.partitions)

    def counts(self) -> list[Counts]:
        """Without the cursors, each of which grows with the partitions."""
        found = self.store.fetch("meta", {part: [b"counts"] for part in self.parts})
        return [msgspec.json.decode(counts or b"{}", type=Counts) for [counts] in found.values()]

    def progress(self) -> list[tuple[Counts, Cursor]]:
        found = self.store.fetch("meta", {part: [b"counts", b"cursor"] for part in self.parts})
        return [
            (
                msgspec.json.decode(counts or b"{}", type=Counts),
                msgspec.json.decode(cursor or b"{}", type=Cursor),
            )
            for counts, cursor in found.values()
        ]

    def known_keys(self, vertices: Sequence[str]) -> Words:
        """The keys of normalised ids. An id that is not in the graph is an InputError."""
        keys = keys_of_ids(vertices)
        unknown = [v for v, name in zip(vertices, self.names(keys), strict=True) if name is None]
        if unknown:
            more = f" and {len(unknown) - 5} more" if len(unknown) > 5 else ""
            listed = ", ".join(map(repr, unknown[:5]))
            raise InputError(f"unknown vertex {listed}{more} in {self.store.place}")
        return keys

    def names(self, keys: Words) -> list[str | None]:
        return [None if name is None else name.decode() for name in self._fetch("names", keys)]

    def history(self, as_of: int) -> History:
        entries = (Saved(self.store, part).pages("growth", 4) for part in self.parts)
        return History(round(self.settings.window * SECOND), entries)

    def balls(self, keys: Words) -> Balls:
        """The balls of known vertices."""
        return self._balls(keys, [row or bytes(8) for row in self._fetch("balls", keys)])

    def all_balls(self) -> Iterator[Balls]:
        """Every ball once, some at a time. While workers run, a few may have no name yet."""
        for part in self.parts:
            seen = KeyTable()
            for piece in self.store.scan(part, "balls"):
                keys, values, before = keys_in(piece), list(piece.values()), len(seen)
                new = np.flatnonzero(seen.add(keys) >= before)
                yield self._balls(keys[new], [values[i] for i in new])

    def top(self, count: int) -> list[Ranked]:
        """The live ranking. Only one longer than the workers keep needs a scan of all balls."""
        found = self.store.fetch("meta", {part: [b"top"] for part in self.parts})
        kept = [unpack(row) for [row] in found.values() if row]
        if all(count <= one["length"] or len(one["top"]) < one["length"] for one in kept):
            ranked = [Ranked(*entry) for one in kept for entry in one["top"]]
        else:
            ranked = self._scan_top(count)
        names = pa.array([entry.vertex for entry in ranked], pa.string())
        return [ranked[i] for i in best(names, np.array([e.score for e in ranked]), count)]

    def edges(self, as_of: int = NEVER - 1, pause: Callable[[], None] = lambda: None) -> EdgeList:
        """The directed edges that were there at that event time, each once.

        `pause` is called after each piece that is read.
        """
        found = [(np.zeros(0, np.uint64), np.zeros(0, np.uint64), np.zeros((0, 2), np.int64))]
        for part in self.parts:
            found += self.out_edges(part, pause)
        *ends, lives = map(np.concatenate, zip(*found, strict=True))
        del found
        ids = {}
        for part in self.parts:
            for piece in self.store.scan(part, "names"):
                ids.update(piece)
                pause()
        named = KeyTable()
        named.add(keys_in(ids))
        senders, recipients = map(named.find, ends)
        # An edge can be stored a moment before the name of its far end.
        whole = np.flatnonzero(alive(lives, as_of) & (senders != MISSING) & (recipients != MISSING))
        whole = whole[np.argsort(lives[whole, SINCE])]
        names = Ragged.from_bytes(list(ids.values())).to_text()
        return EdgeList(names, senders[whole], recipients[whole], lives[whole, SINCE])

    def neighbours(self, key: Words) -> Words:
        """Those one hop from the vertex with this one key."""
        return self.neighbours_of(key, written_to=self.settings.directed).keys.values

    def harmonic(self) -> bytes | None:
        return Saved(self.store, 0).get("meta", b"harmonic")

    def _scan_top(self, count: int) -> list[Ranked]:
        keys, scores = [np.zeros(0, np.uint64)], [np.zeros(0)]
        for balls in self.all_balls():
            rows = np.arange(len(balls.keys), dtype=np.int32)
            keys.append(balls.keys)
            scores.append(harmonic_scores(balls.table.sizes(rows), balls.degrees))
        every = np.concatenate(scores)
        high = every >= np.sort(every)[-count:].min(initial=np.inf)
        names = self.names(np.concatenate(keys)[high])
        return [Ranked(n, s) for n, s in zip(names, every[high].tolist(), strict=True) if n]

    def _balls(self, keys: Words, rows: list[bytes]) -> Balls:
        degrees, _, sketches = split_stored(rows)
        return Balls(keys, degrees, table_of(self.sketch, sketches))

    def _fetch(self, table: str, keys: Words) -> list[bytes | None]:
        return fetch_by_key(self.store.fetch, len(self.parts), table, keys)

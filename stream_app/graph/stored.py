"""The whole graph as its last checkpoints have it, read piece by piece from a store."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from sketches.balls.families.base import SketchTable
from sketches.balls.families.named import sketch_named
from sketches.balls.lazy import harmonic_scores
from sketches.balls.ranking import Ranked, best
from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Ints, Rows, Words
from sketches.graph.edges import NEVER, alive
from sketches.graph.hashing import keys_of_ids
from sketches.graph.keytable import MISSING, KeyTable
from sketches.graph.vertices import part_of
from stream_app.clock import SECOND
from stream_app.errors import InputError
from stream_app.graph import buckets
from stream_app.graph.balls import split_stored, table_of
from stream_app.graph.history import History
from stream_app.graph.index import filter_shape, keys_in_column
from stream_app.graph.links import Neighbours, OutgrownError
from stream_app.graph.manifest import stored_settings
from stream_app.graph.profiles import UNKNOWN, Profiles
from stream_app.graph.progress import Counts, Cursor
from stream_app.settings import Settings
from stream_app.stores.folder import FolderStore
from stream_app.stores.packing import unpack
from stream_app.stores.redis import RedisStore
from stream_app.stores.tables import Saved, Store, fields_of, keys_in


class Balls(NamedTuple):
    """Row i of `table` is the two-hop ball of `keys[i]`."""

    keys: Words
    degrees: Rows
    table: SketchTable


class EdgeList(NamedTuple):
    """`senders` and `recipients` are positions in `names`; `since` may be NO_TIME."""

    names: pa.Array
    senders: Rows
    recipients: Rows
    since: Ints


@contextmanager
def open_graph(settings: Settings, state: Path | None) -> Iterator["StoredGraph"]:
    """The graph in a state folder, or else in Redis."""
    with closing(FolderStore(state) if state else RedisStore(settings)) as store:
        stored = stored_settings(store, replace(settings, partitions=1) if state else settings)
        if stored is None:
            remedy = "run hopwatch replay FILE --state on it" if state else "start a worker"
            raise InputError(f"there is no graph in {store.place}: {remedy} first")
        graph = StoredGraph(store, stored)
        graph.progress()  # from here on, a read fails if any partition has lost data
        yield graph


class StoredGraph:
    """`settings` are those that the state was built with."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self.store, self.settings = store, settings
        self.shape = filter_shape(settings)
        self.sketch = sketch_named(settings.sketch, settings.error)
        self.parts = range(settings.partitions)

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

    def profiles(self, keys: Words) -> Ragged:
        return Ragged.from_bytes(
            [row or UNKNOWN for row in self._fetch("profiles", keys)], np.int64
        )

    def lifetimes(self, senders: Words, recipients: Words, levels: Ints) -> Ints:
        numbers = buckets.numbers_of(recipients, levels)
        pairs = KeyTable().add(senders).astype(np.int64) << 32 | numbers
        _, first, positions = np.unique(pairs, return_index=True, return_inverse=True)
        fields = buckets.bucket_fields(senders[first], numbers[first])
        found = [
            row for row in self._fetch(buckets.TABLE, senders[first], fields) if row is not None
        ]
        if len(found) < len(fields):
            raise OutgrownError
        return buckets.look_up(Ragged.from_bytes(found, np.int64), positions, recipients)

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

    def edges(self, as_of: int = NEVER - 1) -> EdgeList:
        """The directed edges that were there at that event time, each once."""
        rows = []
        for part in self.parts:
            some = Saved(self.store, part).pages("edges", 4)
            ours = part_of(keys_in_column(some, 0), len(self.parts)) == part
            rows.append(some[ours & alive(some[:, 2:], as_of)])
        found = np.concatenate(rows)
        ids = {}
        for part in self.parts:
            for piece in self.store.scan(part, "names"):
                ids.update(piece)
        named = KeyTable()
        named.add(keys_in(ids))
        senders, recipients = (named.find(keys_in_column(found, end)) for end in (0, 1))
        # An edge can be stored a moment before the name of its far end.
        whole = (senders != MISSING) & (recipients != MISSING)
        names = Ragged.from_bytes(list(ids.values())).to_text()
        return EdgeList(names, senders[whole], recipients[whole], found[whole, 2])

    def neighbours(self, key: Words) -> Words:
        """Those one hop from the vertex with this one key. It reads all edges of its partition."""
        rows = Saved(self.store, int(part_of(key, len(self.parts))[0])).pages("edges", 4)
        rows = rows[alive(rows[:, 2:])]
        senders, recipients = (keys_in_column(rows, end) for end in (0, 1))
        writers = senders[:0] if self.settings.directed else senders[recipients == key]
        return np.union1d(recipients[senders == key], writers)

    def neighbours_of(
        self, keys: Words, most: int | None = None, written_to: bool = False
    ) -> Neighbours:
        """Those that each vertex has a live edge to or from; with `most`, a sample of a hub's."""
        positions, others = [np.zeros(0, np.int64)], [keys[:0]]
        for part in self.parts:
            rows = Saved(self.store, part).pages("edges", 4)
            rows = rows[alive(rows[:, 2:])]
            for near in range(2 - written_to):
                for position, key in enumerate(keys):
                    others.append(keys_in_column(rows[keys_in_column(rows, near) == key], 1 - near))
                    positions.append(np.full(len(others[-1]), position))
        return Neighbours.of(len(keys), np.concatenate(positions), np.concatenate(others), most)

    def between(self, key: Words, others: Words) -> tuple[Ints, Ints]:
        """The lifetimes of the edges from one vertex to each of the others, and back."""
        keys = key.repeat(len(others))
        senders, recipients = np.append(keys, others), np.append(others, keys)
        profiles = Profiles(self.profiles(senders))
        lives, some = (
            np.full((len(senders), 2), NEVER),
            profiles.filters(np.arange(len(senders), dtype=np.int32)).lengths > 0,
        )
        lives[some] = self.lifetimes(senders[some], recipients[some], profiles.levels[some])
        return lives[: len(others)], lives[len(others) :]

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

    def _fetch(
        self, table: str, keys: Words, fields: list[bytes] | None = None
    ) -> list[bytes | None]:
        """The value for each key from its partition, under the key itself or the given field."""
        owners = part_of(keys, len(self.parts))
        asked = np.array(fields_of(keys) if fields is None else fields, object)
        found = self.store.fetch(
            table, {part: asked[owners == part].tolist() for part in self.parts}
        )
        values = np.empty(len(keys), object)
        for part, some in found.items():
            values[owners == part] = np.array(some, object)
        return list(values)

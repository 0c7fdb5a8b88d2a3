"""The edges of some vertices, read from a store in a round trip or two."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Floats, Ints, Words
from sketches.graph.edges import NEVER, alive
from sketches.graph.keytable import KeyTable
from sketches.graph.vertices import part_of
from sketches.index.filters import FilterPool, FilterShape
from stream_app.clock import NO_TIME
from stream_app.graph import rows
from stream_app.graph.format_one import Translated, old_edges
from stream_app.graph.links import Neighbours, OutgrownError, attempts
from stream_app.graph.profiles import Profiles, step_places, steps_in
from stream_app.graph.rows import CONTACTS, IN, NO_CONTACTS, OUT, SPILLED, Listed
from stream_app.graph.runs import counting, joined
from stream_app.stores.tables import Saved, Store, fields_of, keys_in

Fetch = Callable[[str, Mapping[int, Sequence[bytes]]], dict[int, list[bytes | None]]]


def fetch_by_key(
    fetch: Fetch, parts: int, table: str, keys: Words, fields: list[bytes] | None = None
) -> list[bytes | None]:
    """The value for each key from its partition, under the key itself or the given field."""
    owners = part_of(keys, parts).tolist()
    asked: dict[int, list[bytes]] = {}
    for part, field in zip(owners, fields_of(keys) if fields is None else fields, strict=True):
        asked.setdefault(part, []).append(field)
    found = {part: iter(values) for part, values in fetch(table, asked).items()}
    return [next(found[part]) for part in owners]


class EdgeLookup:
    def __init__(self, store: Store, parts: int, shape: FilterShape) -> None:
        self._store, self._tables = store, Translated(store)
        self._parts, self.shape = parts, shape

    def profiles(self, keys: Words) -> Profiles:
        """A list that is not spilled has no summary: its profile follows from its edges."""
        heads = self._heads(keys)
        inline, spilled = np.diff(heads.offsets), heads.spilled
        offsets, places = step_places(heads.offsets[:-1], inline)
        starts, words = heads.summaries
        steps = steps_in(heads.counts) * spilled
        times = joined(
            Ragged(offsets, heads.facts.since[places]), Ragged.gather(words, starts[:-1] + 1, steps)
        )
        outs = np.arange(OUT, len(inline), 2)
        skipped = (steps + spilled)[outs]
        stored = Ragged.gather(
            words, starts[outs] + skipped, heads.summaries.lengths[outs] - skipped
        )
        filters = joined(self._filters(Ragged(heads.offsets, heads.keys).take(outs)), stored)
        return Profiles(times.take(outs), times.take(outs + 1), filters, heads.levels[outs])

    def lifetimes(self, senders: Words, recipients: Words, levels: Ints) -> Ints:
        lives, inline = np.full((len(senders), 2), NEVER), levels < 0
        if inline.any():
            keys, positions = np.unique(senders[inline], return_inverse=True)
            heads = self._heads(keys)
            if heads.spilled[OUT::2].any():
                raise OutgrownError
            lives[inline] = heads.lifetimes(2 * positions + OUT, recipients[inline])
        if not inline.all():
            lives[~inline] = self._in_buckets(
                senders[~inline], OUT, recipients[~inline], levels[~inline]
            )
        return lives

    def between(self, key: Words, others: Words) -> tuple[Ints, Ints]:
        """The lifetimes of the edges from one vertex to each of the others, and back."""
        sides, others = np.arange(2).repeat(len(others)), np.append(others, others)
        for _ in attempts():
            with suppress(OutgrownError):
                heads = self._heads(key)
                lives = heads.lifetimes(sides, others)
                if len(heads.summaries.values):
                    levels = heads.levels[sides]
                    far = levels >= 0
                    owners = key.repeat(np.count_nonzero(far))
                    lives[far] = self._in_buckets(owners, sides[far], others[far], levels[far])
                break
        return lives[: len(sides) // 2], lives[len(sides) // 2 :]

    def neighbours_of(
        self, keys: Words, most: int | None = None, written_to: bool = False
    ) -> Neighbours:
        """Those that each vertex has a live edge to or from. Of over `most`, the lowest keys."""
        wanted = np.inf if most is None else 1.25 * most + rows.INLINE
        while True:
            lists, others, lives, shares = self._lists(keys, wanted, written_to)
            lists, others = lists[alive(lives)], others[alive(lives)]
            # Both sides count only as far as both were read.
            share = np.minimum(shares[OUT::2], shares[IN::2])
            below = (others >> np.uint64(32)) < share[lists // 2] * 2**32
            found = Neighbours.of(len(keys), lists[below] // 2, others[below], most)
            if most is None or (found.degrees > most)[share < 1].all():
                return found._replace(degrees=np.round(found.degrees / share).astype(np.int64))
            wanted *= 4

    def out_edges(self, part: int, pause: Callable[[], None]) -> list[tuple[Words, Words, Ints]]:
        """Senders, recipients and lifetimes: each edge once, even while workers write."""
        if self._tables.is_outdated(part):
            found = list(self._old_out_edges(part))
            if self._tables.is_outdated(part):
                return found
        found, seen = [], KeyTable()
        for piece in self._store.scan(part, CONTACTS):
            keys, values, before = keys_in(piece), list(piece.values()), len(seen)
            new = np.flatnonzero(seen.add(keys) >= before)
            heads = rows.decode([values[i] for i in new], 2)
            lists, others, lives, _ = self._lists(keys[new], np.inf, True, heads)
            found.append((keys[new][lists // 2], others, lives))
            pause()
        return found

    def _old_out_edges(self, part: int) -> Iterator[tuple[Words, Words, Ints]]:
        for senders, recipients, facts in old_edges(Saved(self._store, part), NO_TIME):
            ours = part_of(senders, self._parts) == part
            yield senders[ours], recipients[ours], facts.lives[ours]

    def _lists(
        self, keys: Words, wanted: float, only_out: bool, heads: Listed | None = None
    ) -> tuple[Ints, Words, Ints, Floats]:
        """The list, far key and lifetime of about so many edges a list; the share read of each."""
        taken = np.tile([True, not only_out], len(keys))
        for attempt in attempts():
            heads = self._heads(keys) if attempt or heads is None else heads
            levels = heads.levels
            sizes = 1 << np.maximum(levels, 0)
            needed = np.minimum(np.ceil(sizes * wanted / np.maximum(heads.counts, 1)), sizes)
            far = taken & (levels >= 0)
            counts = needed.astype(np.int64) * far
            lists = np.arange(len(counts)).repeat(counts)
            with suppress(OutgrownError):
                read = self._buckets(keys[lists // 2], lists % 2, levels[lists], counting(counts))
                break
        assert heads is not None
        inline = taken[heads.owners]
        return (
            np.append(heads.owners[inline], lists[read.owners]),
            np.append(heads.keys[inline], read.keys),
            np.concatenate((heads.facts.lives[inline], read.facts.lives)),
            np.where(far, counts / sizes, 1.0),
        )

    def _filters(self, members: Ragged) -> Ragged:
        filters, counts = FilterPool(self.shape), members.lengths
        every = np.arange(len(counts), dtype=np.int32)
        filters.reserve(len(every))
        filters.renew(every, self.shape.words(counts) * (counts > 0))
        filters.enter(every.repeat(counts), members.values)
        return filters.take(every)

    def _in_buckets(self, owners: Words, sides: Ints | int, others: Words, levels: Ints) -> Ints:
        fields = fields_of(
            rows.bucket_words(owners, sides, levels, rows.buckets_of(others, levels))
        )
        places: dict[bytes, int] = {}
        positions = np.array([places.setdefault(field, len(places)) for field in fields], np.int64)
        return self._read(list(places)).lifetimes(positions, others)

    def _buckets(self, owners: Words, sides: Ints, levels: Ints, buckets: Ints) -> Listed:
        return self._read(fields_of(rows.bucket_words(owners, sides, levels, buckets)))

    def _read(self, fields: list[bytes]) -> Listed:
        owners, _ = rows.places_in(fields)
        found = fetch_by_key(self._tables.fetch, self._parts, SPILLED, owners, fields)
        if len(whole := list(filter(None, found))) < len(found):
            raise OutgrownError
        return rows.decode(whole, 1)

    def _heads(self, keys: Words) -> Listed:
        found = fetch_by_key(self._tables.fetch, self._parts, CONTACTS, keys)
        return rows.decode([row or NO_CONTACTS for row in found], 2)

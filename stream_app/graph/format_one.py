"""Partitions that are still in format 1: loaded to be written anew, or read as if in format 2.

There, `edges` has pages of (sender, recipient, since, until), `buckets` has each vertex's
out-edges as (recipient, since, until), and a row of `profiles` is words: the numbers of
out-steps and in-steps, the level of the buckets, the times of those steps, and the filter.
"""

from collections.abc import Iterator, Mapping, Sequence

import msgspec
import numpy as np

from sketches.graph.arrays import Ragged, offsets_of
from sketches.graph.compiled import Ints, Words
from sketches.graph.edges import Facts
from stream_app.graph import rows
from stream_app.graph.expiry import stamps_of
from stream_app.graph.profiles import STEPS
from stream_app.graph.progress import Counts
from stream_app.graph.rows import CONTACTS, OUT, Listed
from stream_app.graph.saving import KeyedEdges
from stream_app.stores.packing import unpack
from stream_app.stores.tables import Saved, Store, fields_of

TABLES = ("edges", "profiles", "buckets")


class _Mark(msgspec.Struct):
    """A worker of format 1 reads the counts of every partition before it loads one, and several
    times a second after that. It stops at text in this field, and so never writes again.
    """

    edge_rows: int | str = 0


def marked(counts: Counts) -> bytes:
    """The counts as a partition in format 2 stores them."""
    return msgspec.json.encode(msgspec.to_builtins(counts) | {"edge_rows": "format 2"})


def is_outdated(counts: bytes | None) -> bool:
    return counts is not None and isinstance(msgspec.json.decode(counts, type=_Mark).edge_rows, int)


def old_edges(saved: Saved, latest: int) -> Iterator[KeyedEdges]:
    """Format 1 has no stamps, so every edge counts as seen at the `latest` time."""
    for piece in saved.scan("edges"):
        for page in map(unpack, piece.values()):
            senders, recipients = page[:2].view(np.uint64)
            yield senders, recipients, _facts(page[2], page[3], latest)


class Translated:
    """A store in which `contacts` and `spilled` can be read whatever a partition's format.

    In format 1 every list appears as spilled into one bucket.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._current: set[int] = set()

    def fetch(
        self, table: str, fields: Mapping[int, Sequence[bytes]]
    ) -> dict[int, list[bytes | None]]:
        translate = _contacts if table == CONTACTS else _spilled
        found = {
            part: translate(Saved(self._store, part), fields[part])
            for part in self._outdated(list(fields))
        }
        # A partition may have been migrated while it was read.
        found = {part: found[part] for part in self._outdated(list(found))}
        return found | self._store.fetch(table, {p: f for p, f in fields.items() if p not in found})

    def is_outdated(self, part: int) -> bool:
        return bool(self._outdated([part]))

    def _outdated(self, parts: list[int]) -> list[int]:
        if not (asked := {part: [b"counts"] for part in parts if part not in self._current}):
            return []
        found = {part: row for part, [row] in self._store.fetch("meta", asked).items() if row}
        self._current |= {part for part, row in found.items() if not is_outdated(row)}
        return [part for part in found if part not in self._current]


def _contacts(saved: Saved, fields: Sequence[bytes]) -> list[bytes | None]:
    found = saved.store.fetch("profiles", {saved.part: fields})[saved.part]
    steps, summaries = [], []
    for profile in found:
        words = np.frombuffer(profile or bytes(24), np.int64)
        outs, ins = words[:2].tolist()
        out_times, in_times, bloom = np.split(words[3:], [outs, outs + ins])
        steps += [outs, ins]
        summaries.append(bytes(8) + out_times.tobytes() + bloom.tobytes() if outs else b"")
        summaries.append(bytes(8) + in_times.tobytes() if ins else b"")
    counts = np.append(0, STEPS)[np.array(steps, np.int64)]
    listed = _listed([np.zeros((0, 3), np.int64)] * len(counts))
    lists = rows.encode(
        listed._replace(counts=counts, summaries=Ragged.from_bytes(summaries, np.int64))
    )
    return list(Ragged(lists.offsets[::2].copy(), lists.values).to_bytes())


def _spilled(saved: Saved, fields: Sequence[bytes]) -> list[bytes | None]:
    owners, sides = rows.places_in(fields)
    outs, ins = _out_edges(saved, owners[sides == OUT]), _in_edges(saved, owners[sides != OUT])
    lists = [next(outs if side == OUT else ins) for side in sides]
    return list(rows.encode(_listed(lists)).to_bytes())


def _out_edges(saved: Saved, senders: Words) -> Iterator[Ints]:
    store, part = saved.store, saved.part
    while True:
        profiles = store.fetch("profiles", {part: fields_of(senders)})[part]
        sizes = [1 << row[16] if row and any(row[:8]) else 0 for row in profiles]
        numbers = np.array([size + n for size in sizes for n in range(size)], np.uint64)
        fields = fields_of(np.column_stack((senders.repeat(sizes), numbers)))
        found = store.fetch("buckets", {part: fields})[part]
        # A bucket is missing if its vertex has moved to more of them meanwhile.
        if (
            None not in found
            or profiles == store.fetch("profiles", {part: fields_of(senders)})[part]
        ):
            break
    for size, end in zip(sizes, np.cumsum(sizes), strict=True):
        data = b"".join(filter(None, found[end - size : end]))
        yield np.frombuffer(data, np.int64).reshape(-1, 3)


def _in_edges(saved: Saved, recipients: Words) -> Iterator[Ints]:
    edges, wanted = saved.pages("edges", 4), recipients.view(np.int64)
    edges = edges[np.isin(edges[:, 1], wanted)]
    for recipient in wanted:
        yield edges[edges[:, 1] == recipient][:, [0, 2, 3]]


def _listed(lists: list[Ints]) -> Listed:
    keys, since, until = np.concatenate([np.zeros((0, 3), np.int64), *lists]).T.copy()
    offsets = offsets_of(np.array(list(map(len, lists)), np.int64))
    return Listed.plain(offsets, keys.view(np.uint64), _facts(since, until, 0))


def _facts(since: Ints, until: Ints, latest: int) -> Facts:
    return Facts(since, until, stamps_of(np.maximum(since, latest)), np.zeros(len(since), np.uint8))

"""The people a vertex writes to and the links among them, shaped like an alert's sample."""

from typing import Any

import numpy as np

from sketches.graph.compiled import Words
from sketches.graph.edges import NEVER, alive
from sketches.graph.vertices import part_of
from stream_app.graph import buckets
from stream_app.graph.index import keys_in_column
from stream_app.graph.links import Graph, find_links
from stream_app.graph.profiles import Profiles
from stream_app.graph.stored import StoredGraph
from stream_app.reading.ids import normalise_id
from stream_app.spam.alerts import SAMPLE

_BUCKETS_READ = 16
"""Buckets go by hash, so a hub's first few are a fair sample."""


def stored_contacts(graph: StoredGraph, vertex: str) -> dict[str, Any]:
    name = normalise_id(vertex)
    return {"vertex": name} | sample_of(graph, _recipients(graph, graph.known_keys([name])))


def sample_of(graph: Graph, recipients: Words) -> dict[str, Any]:
    """Keys are hashes, so the lowest are a random sample."""
    keys = np.sort(recipients)[:SAMPLE]
    named = sorted((name, i) for i, name in enumerate(graph.names(keys)) if name is not None)
    keys = keys[[i for _, i in named]]
    pairs = find_links(graph, [keys], [NEVER - 1])[0].pairs.tolist() if named else []
    return {
        "complete": len(named) == len(recipients),
        "sample": [name for name, _ in named],
        "sample_links": sorted(pairs),
    }


def _recipients(graph: StoredGraph, key: Words) -> Words:
    level = None
    # Read again if the vertex has moved to more buckets meanwhile.
    while level != (level := int(Profiles(graph.profiles(key)).levels[0])):
        numbers = (1 << level) + np.arange(min(1 << level, _BUCKETS_READ))
        fields = buckets.bucket_fields(key.repeat(len(numbers)), numbers)
        part = int(part_of(key, len(graph.parts))[0])
        found = graph.store.fetch(buckets.TABLE, {part: fields})[part]
    entries = np.frombuffer(b"".join(filter(None, found)), np.int64).reshape(-1, 3)
    return keys_in_column(entries[alive(entries[:, 1:])], 0)

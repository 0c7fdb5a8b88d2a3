"""The people a vertex writes to and the links among them, shaped like an alert's sample."""

from typing import TypedDict

import numpy as np

from sketches.graph.compiled import Words
from sketches.graph.edges import NEVER
from stream_app.graph.links import Graph, find_links
from stream_app.graph.stored import StoredGraph
from stream_app.reading.ids import normalise_id
from stream_app.spam.alerts import SAMPLE


class Sample(TypedDict):
    complete: bool
    sample: list[str]
    sample_links: list[list[int]]


class Contacts(Sample):
    vertex: str


def stored_contacts(graph: StoredGraph, vertex: str) -> Contacts:
    name = normalise_id(vertex)
    recipients = graph.neighbours_of(graph.known_keys([name]), SAMPLE + 1, written_to=True)
    return {"vertex": name, **sample_of(graph, recipients.keys.values)}


def sample_of(graph: Graph, recipients: Words) -> Sample:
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

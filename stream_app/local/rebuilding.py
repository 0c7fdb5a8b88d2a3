"""Have a state folder forget its deleted edges."""

from pathlib import Path

from stream_app.graph.stored import open_graph
from stream_app.local.replay import replaying
from stream_app.settings import Settings


def rebuild_folder(settings: Settings, state: Path) -> dict[str, int]:
    with open_graph(settings, state) as graph:
        stored = graph.settings
    with replaying(stored, state) as replay:
        counts = replay.partition.counts
        replay.partition.rebuild(counts.generation + 1)
        replay.finish()
    return {"vertices": counts.vertices, "edges": counts.edges}

"""Have a state folder forget its deleted edges, or some of its vertices."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path

from stream_app.core.partition import Partition
from stream_app.graph.manifest import manifest_of
from stream_app.graph.resident import ResidentGraph
from stream_app.graph.stored import open_graph
from stream_app.local.watching.forgetting import forget_in_controls, hand_over
from stream_app.local.watching.record import erasure
from stream_app.settings import Settings
from stream_app.stores.folder import FolderStore
from stream_app.stores.tables import Changes, Saved


def rebuild_folder(settings: Settings, state: Path) -> dict[str, int]:
    with _changing(settings, state) as (partition, _):
        partition.rebuild(partition.counts.generation + 1)
    return {"vertices": partition.counts.vertices, "edges": partition.counts.edges}


def forget_in_folder(settings: Settings, state: Path, ids: Sequence[str]) -> None:
    if hand_over(state, ids):
        return
    with _changing(settings, state) as (partition, others), closing(FolderStore(state)) as store:
        partition.forget(ids)
        others.extend(erasure(Saved(store, 0), ids))
    with closing(FolderStore(state)) as store:
        store.scrub()
    forget_in_controls(state, ids)


@contextmanager
def _changing(settings: Settings, state: Path) -> Iterator[tuple[Partition, Changes]]:
    """The partition, and more changes to commit with it.

    Held events and waiting checks stay as they are, for the next run to raise their alerts.
    """
    with open_graph(settings, state) as graph:
        [(_, cursor)] = graph.progress()
    judging = cursor.judging._asdict() if cursor.judging else {}
    settings = dataclasses.replace(graph.settings, **judging)
    with closing(FolderStore(state)) as store:
        store.check_unclaimed()
        partition = Partition(settings, 0, Saved(store, 0), deferred=True)
        yield partition, (others := Changes())
        partition.spam.bursts.learn(ResidentGraph(partition.index), partition.counts.watermark)
        for _ in partition.balls.flush():
            pass
        store.commit(manifest_of(settings), chain(partition.pieces(), [others]))

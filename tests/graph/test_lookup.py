"""What is read from a store is what the stages hold, for small vertices and for hubs."""

import dataclasses

import numpy as np
import pytest

from rig.streams import random_stream, replayed
from sketches.graph.hashing import keys_of_ids
from stream_app.core.partition import Partition
from stream_app.graph.stored import open_graph
from stream_app.settings import Settings
from stream_app.stores.folder import FolderStore
from stream_app.stores.tables import Saved
from tests.graph.test_links import continue_state
from tests.worker.shuffle import Shuffle


def hubs_and_others(seed):
    """Some write to hundreds, and in the later half hundreds write to some."""
    events = random_stream(seed, people=400, count=500, deletions=0.05)
    half = len(events) // 2
    later = events[half:]
    turned = dataclasses.replace(later, sender=later.recipient, recipient=later.sender)
    return type(events).concat([events[:half], turned])


def rows_of(ragged):
    return [row.tolist() for row in np.split(ragged.values, ragged.offsets[1:-1])]


def named_edges(graph):
    names, senders, recipients, since = graph.edges()
    ends = (names.take(end).to_pylist() for end in (senders, recipients))
    return sorted(zip(*ends, since.tolist(), strict=True))


def assert_alike(stored, resident, ids):
    keys = keys_of_ids([*ids, "nobody"])
    assert named_edges(stored) == named_edges(resident)
    for ours, theirs in zip(stored.profiles(keys)[:3], resident.profiles(keys)[:3], strict=True):
        assert rows_of(ours) == rows_of(theirs)
    for written_to in (False, True):
        for most in (None, 5):
            ours, theirs = (g.neighbours_of(keys, most, written_to) for g in (stored, resident))
            assert rows_of(ours.keys) == rows_of(theirs.keys)
            small = theirs.degrees <= (most or np.inf)
            assert (ours.degrees == theirs.degrees)[small].all()
            assert np.allclose(ours.degrees, theirs.degrees, rtol=0.5)
    for key in (*keys[:6, None], keys[-1:]):
        assert np.array_equal(stored.between(key, keys), resident.between(key, keys))


PEOPLE = [f"p{number}" for number in range(400)]


@pytest.mark.parametrize("seed", range(2))
def test_a_folder_written_in_several_runs(tmp_path, seed):
    events = hubs_and_others(seed)
    for rows in np.array_split(np.arange(len(events)), 5):
        continue_state(tmp_path, events[rows])
    with open_graph(Settings(), tmp_path) as graph:
        assert graph.profiles(keys_of_ids(PEOPLE)).levels.max() >= 3
        assert_alike(graph, replayed(Settings(), events).graph, PEOPLE)


def test_partitions_in_redis_through_crashes(settings):
    events = hubs_and_others(2)
    shuffle = Shuffle(settings, [events], seed=2)
    shuffle.run()
    assert_alike(shuffle.graph, replayed(settings, events).graph, PEOPLE)


def test_a_checkpoint_writes_only_what_changed_and_keeps_marks(tmp_path):
    events = hubs_and_others(0)
    events.delete[:] = False
    continue_state(tmp_path, events)
    store = FolderStore(tmp_path)
    partition = Partition(Settings(partitions=1), 0, Saved(store, 0))
    partition.hold(events[-300:])
    partition.advance(2**62)
    assert not {"contacts", "spilled", "names"} & partition.changes().written.keys()

    edges = partition.index.edges
    edge = edges.out.take(edges.vertices.find(keys_of_ids(["p1"]))).values[:1]
    assert edges.marks[edge] != 7
    edges.marks[edge] = 7
    edges.touch(edge)
    changes = partition.changes()
    assert len(dict(changes.items("contacts"))) == 2
    assert len(dict(changes.items("spilled"))) <= 2
    store.commit(store.manifest(), changes)
    again = Partition(Settings(partitions=1), 0, Saved(FolderStore(tmp_path), 0))
    assert again.index.edges.marks.sum() == edges.marks.sum()

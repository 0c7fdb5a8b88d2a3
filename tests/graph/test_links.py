"""Subset clustering as the stages keep it: in a state folder, through restarts and rebuilds."""

import gzip
import tempfile
from contextlib import closing
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rig.streams import crowd, messages, random_stream, replayed, rows_of
from sketches import NeighbourIndex
from sketches.graph.edges import NEVER
from sketches.graph.hashing import keys_of_ids
from stream_app.clock import SECOND
from stream_app.configuration import load_settings
from stream_app.events import Events
from stream_app.graph.links import find_links
from stream_app.graph.stored import open_graph
from stream_app.local.rebuilding import rebuild_folder
from stream_app.local.replay import replaying
from stream_app.queries import answers
from stream_app.settings import Settings
from stream_app.stores.folder import FolderStore
from stream_app.stores.tables import Changes, Saved

FILTERS = [{}, {"filter_error": 0.3}, {"filter_bits": 32}, {"filter_bits": 64}]
PEOPLE = [f"p{number}" for number in range(60)]

# Counted with NetworkX.
COLLEGE = [
    ("3 8 10 11 12 14 15 16 17 18 20 22 24 27 32", 10, 0.047619),
    (
        "149 1682 1098 193 749 1194 119 1864 1040 440 77 177 889 857 144 493 186 1129 870 122",
        4,
        0.010526,
    ),
    ("105 32 9 103 3 400 42 638 249 41 194 713", 59, 0.44697),
]


def continue_state(state, events, **chosen):
    with replaying(Settings(**chosen), state) as replay:
        replay.feed([events])
        replay.finish()
    return replay


def clustering(state, vertices):
    with open_graph(Settings(), state) as graph:
        return answers.clustering(graph, vertices)


def apply_to(graph, events):
    for (sender, recipient, _), delete in zip(rows_of(events), events.delete, strict=True):
        if delete:
            graph.remove_edges_from([(sender, recipient)])
        elif sender != recipient:
            graph.add_edge(sender, recipient)


@settings(max_examples=16)
@given(st.sampled_from(FILTERS), st.integers(0, 2**32), st.integers(0, 5))
def test_no_link_is_missed_across_growth_deletions_restarts_and_a_rebuild(chosen, seed, rebuilt):
    events, truth = (
        random_stream(seed, count=200, deletions=0.2),
        nx.empty_graph(PEOPLE, nx.DiGraph),
    )
    subsets = [PEOPLE, PEOPLE[:9], PEOPLE[1::4]]
    with tempfile.TemporaryDirectory() as folder:
        for run, rows in enumerate(np.array_split(np.arange(len(events)), 4)):
            continue_state(Path(folder), events[rows], **chosen)
            apply_to(truth, events[rows])
            if run == rebuilt:
                assert rebuild_folder(Settings(), Path(folder))["edges"] == len(truth.edges)
            with open_graph(Settings(), Path(folder)) as graph:
                found = find_links(graph, list(map(keys_of_ids, subsets)), [NEVER - 1] * 3)
            for subset, links in zip(subsets, found, strict=True):
                named = sorted((subset[u], subset[v]) for u, v in links.pairs)
                assert named == sorted(truth.subgraph(subset).edges)
                assert len(named) <= links.upper_bound


@pytest.mark.parametrize("chosen", FILTERS)
def test_the_stages_and_the_library_give_the_same_bound(tmp_path, chosen):
    events = random_stream(1)
    continue_state(tmp_path, events, **chosen)
    rate, bits = Settings(**chosen).filter_error, chosen.get("filter_bits")
    index = NeighbourIndex(bits=bits) if bits else NeighbourIndex(false_positive_rate=rate)
    index.add_edges(events.sender.to_pylist(), events.recipient.to_pylist())
    ours, theirs = clustering(tmp_path, PEOPLE), index.clustering(PEOPLE)
    assert (ours["links"], ours["clustering"], ours["upper_bound"]) == theirs[:3]
    assert theirs.links < theirs.candidates


def test_a_hub_too_large_for_a_stored_filter_is_read_exactly(tmp_path):
    continue_state(tmp_path, messages(("hub", crowd("r", 900), 0), ("x", crowd("q", 500), 0)))
    continue_state(tmp_path, messages(("hub", crowd("r", 3000, first=900), 1)))
    found = clustering(tmp_path, ["hub", "r0", "r3899", *crowd("q", 500).split()])
    assert (found["links"], found["upper_bound"]) == (2, found["clustering"])


def test_links_are_those_of_the_time_asked_about():
    events = messages(("a", "b", 0), ("b", "a", 10), ("a", "b", 20))
    events.delete[2] = True
    times = [int(events.time[0]) + seconds * SECOND for seconds in (-1, 0, 10, 20)]
    found = find_links(replayed(Settings(), events).graph, [keys_of_ids(["a", "b"])] * 4, times)
    assert [one.pairs.tolist() for one in found] == [[], [[0, 1]], [[0, 1], [1, 0]], [[1, 0]]]


def test_college_messages(data, tmp_path):
    with gzip.open(data / "CollegeMsg.txt.gz", "rt") as lines:
        events = Events.of((u, v, int(time) * SECOND) for u, v, time in map(str.split, lines))
    continue_state(tmp_path, events)
    index = NeighbourIndex()
    index.add_edges(events.sender.to_pylist(), events.recipient.to_pylist())
    for subset, links, value in COLLEGE:
        vertices = subset.split()
        for found in (clustering(tmp_path, vertices), index.clustering(vertices)._asdict()):
            assert (found["links"], round(found["clustering"], 6)) == (links, value)
            assert found["upper_bound"] >= found["clustering"]


@pytest.mark.parametrize("sketch", ["hll", "minhash", "kmv"])
def test_a_state_with_the_finest_error_opens(tmp_path, sketch):
    for events in (messages(("a", "b", 0)), messages(("b", "c", 1))):
        continue_state(tmp_path, events, sketch=sketch, error=0.005)
    with open_graph(load_settings({}, environment={}, file=None), tmp_path) as graph:
        assert answers.size(graph, ["a"])[0]["two_hop"] == 3


def test_a_rebuild_ends_a_relinking_that_was_cut_short(tmp_path):
    continue_state(tmp_path, messages(("a", "b", 0)))
    (unfinished := Changes()).put("meta", [b"relinking"], [b"yes"])
    with closing(FolderStore(tmp_path)) as store:
        store.commit(store.manifest(), unfinished)
    rebuild_folder(Settings(), tmp_path)
    with closing(FolderStore(tmp_path)) as store:
        assert not Saved(store, 0).get("meta", b"relinking")

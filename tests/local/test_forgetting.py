"""`hopwatch forget` on a state folder, and its steps among partitions."""

import dataclasses
import json

import numpy as np
import pytest
from click.testing import CliRunner

from rig.streams import START, crowd, messages, random_stream, replayed, rows_of
from stream_app.cli.state import forget
from stream_app.core.partition import Partition
from stream_app.errors import InputError
from stream_app.events import Events, Mail
from stream_app.graph.stored import open_graph
from stream_app.local.replay import replaying
from stream_app.queries import answers, rankings
from stream_app.settings import Settings
from stream_app.stores.folder import FolderStore
from stream_app.stores.tables import Saved
from stream_app.worker.wire import encode_erasure, encode_rebuild
from tests.graph.test_links import continue_state
from tests.graph.test_lookup import named_edges
from tests.worker.shuffle import Shuffle

GONE = "zoltan.quexley@example.org"


def with_a_hub_to_forget():
    """The stream, and the same without that vertex."""
    rows = rows_of(random_stream(0, count=150))
    named = [tuple(GONE if end == "p1" else end for end in row) for row in rows]
    return Events.of(named), Events.of(row for row in named if GONE not in row)


def run(folder, *arguments):
    return CliRunner().invoke(forget, [*arguments, "--state", str(folder)], catch_exceptions=False)


def test_afterwards_the_folder_is_as_if_it_had_never_been_there(tmp_path):
    events, without = with_a_hub_to_forget()
    for rows in np.array_split(np.arange(len(events)), 3):
        continue_state(tmp_path, events[rows], threshold=5, warm_up=0)
    assert GONE.encode() in (tmp_path / "state.sqlite").read_bytes()

    answer = json.loads(run(tmp_path, GONE.upper(), "nobody", "--json").stdout)
    assert answer == {"forgotten": [GONE], "unknown": ["nobody"]}
    assert not any(b"quexley" in file.read_bytes() for file in tmp_path.iterdir())
    expected = replayed(Settings(), without)
    with open_graph(Settings(), tmp_path) as graph:
        assert named_edges(graph) == named_edges(expected.graph)
        assert rankings.live(graph, 10)["top"] == expected.summary()["top"]
        with pytest.raises(InputError, match="unknown vertex"):
            answers.size(graph, [GONE])
    assert run(tmp_path, GONE).stdout == f"{GONE} was not in the graph.\n"


def test_afterwards_the_folder_is_at_rest(tmp_path):
    continue_state(tmp_path, messages((GONE, "b@far.example", 0), ("a@x", "b@far.example", 0)))
    run(tmp_path, GONE)
    with open_graph(Settings(), tmp_path) as graph:
        assert [counts.unfinished for counts in graph.counts()] == [0]


def test_held_events_lose_it_and_keep_the_rest(tmp_path):
    rows = [("a", GONE, START), (GONE, "b", START), ("a", "b", START)]
    with replaying(Settings(), tmp_path) as replay:
        replay.partition.hold(
            Events.of(rows, [Mail(claimed=f"prvs=0123abcdef={GONE}", message="4X")] * 3)
        )
    run(tmp_path, GONE)
    held = Partition(replay.settings, 0, Saved(FolderStore(tmp_path), 0)).order.release(2**62)
    assert rows_of(held) == rows[2:]
    assert held.mail.to_pylist() == [Mail(message="4X")._asdict()]


def test_a_claimed_folder_is_scrubbed_log_and_all(tmp_path):
    store, partition = FolderStore(tmp_path), Partition(Settings(partitions=1), 0, None)
    with store.claimed():
        partition.hold(messages((GONE, crowd("r", 5), 0), ("a", "b", 0)))
        partition.advance(2**62)
        store.commit(b"{}", partition.changes())
        partition.forget([GONE])
        store.commit(b"{}", partition.changes())
        assert any(b"quexley" in file.read_bytes() for file in tmp_path.iterdir())
        store.scrub()
        assert not any(b"quexley" in file.read_bytes() for file in tmp_path.iterdir())
        store.commit(b"{}", partition.changes())


@pytest.mark.parametrize("is_lost", [False, True])
def test_partitions_forget_it_in_any_order_and_through_crashes(settings, is_lost):
    settings = dataclasses.replace(settings, threshold=5, warm_up=0)
    events, without = with_a_hub_to_forget()
    shuffle = Shuffle(settings, [events], seed=1)
    shuffle.run()
    for records, events in zip(shuffle.merges, shuffle.by_vertex, strict=True):
        records += [encode_erasure([GONE], len(events)), encode_rebuild(1)]
    if is_lost:
        shuffle.settle()
        shuffle.lose_data()
    for _ in range(30):
        step = shuffle.random.choice([shuffle.consume, shuffle.checkpoint, shuffle.crash])
        step(shuffle.random.choice(shuffle.parts))
    shuffle.settle()
    expected, client = replayed(settings, without), shuffle.store.client
    assert named_edges(shuffle.graph) == named_edges(expected.graph)
    assert rankings.live(shuffle.graph, 10)["top"] == expected.summary()["top"]
    for key in client.scan_iter(f"{settings.prefix}:*", _type="hash"):
        assert not any(b"quexley" in value for value in client.hvals(key)), key


def test_bad_input_changes_nothing(tmp_path):
    assert "an ID has from 1" in run(tmp_path, " ").output
    with pytest.raises(InputError, match="there is no graph"):
        run(tmp_path, "a")
    assert not list(tmp_path.iterdir())

"""`--keep`: what goes and when, and that no runner or batching changes it."""

import dataclasses
import time
from itertools import pairwise

import numpy as np
import pytest

from rig.streams import START, crowd, messages, random_stream, replayed, rows_of
from sketches.graph.hashing import keys_of_ids
from stream_app.clock import DAY, NO_TIME, SECOND
from stream_app.events import Events
from stream_app.graph import balls
from stream_app.graph.manifest import manifest_of
from stream_app.graph.stored import open_graph
from stream_app.local.replay import Replay
from stream_app.queries import rankings
from stream_app.settings import Settings
from stream_app.stores.folder import FolderStore
from tests.graph.test_links import continue_state
from tests.graph.test_lookup import PEOPLE, assert_alike, hubs_and_others, named_edges
from tests.worker.shuffle import Shuffle

KEEP = 50_000
CHOSEN = {"keep": KEEP, "warm_up": 0, "threshold": 5}
SETTINGS = Settings(**CHOSEN)
OF_ONE_RUN = {"alerts": [], "damage": [], "unjudged": []}
COUNTS = ("events", "vertices", "edges", "bursts")


def pairs_of(graph):
    return {(u, v) for u, v, _ in named_edges(graph)}


def cut(events, pieces):
    """Between times, as runs and pauses do."""
    starts = events.time.searchsorted(events.time[:: len(events) // pieces])
    return [events[a:b] for a, b in pairwise([*starts, len(events)]) if b > a]


def judged(alerts):
    """The bound of the filters varies with lag."""
    return sorted((one["id"], one["reason"], one["score"], one["links"]) for one in alerts)


@pytest.mark.parametrize("seed", range(2))
def test_an_edge_goes_within_a_quarter_more_and_never_sooner(seed):
    replay, last, dropped = Replay(SETTINGS), {}, 0
    for events in cut(random_stream(seed, people=150), 40):
        replay.feed([events])
        replay.finish()
        last |= {(u, v): when for u, v, when in rows_of(events) if u != v}
        silent = {pair: (events.time[-1] - when) / SECOND for pair, when in last.items()}
        held = pairs_of(replay.graph)
        assert {pair for pair in last if silent[pair] <= KEEP} <= held
        assert all(silent[pair] <= 1.25 * KEEP for pair in held)
        assert replay.summary()["vertices"] == len({end for pair in held for end in pair})
        dropped = len(last) - len(held)
    assert dropped > 400


def test_sketches_and_totals_are_those_of_the_edges_that_are_left():
    replay = replayed(SETTINGS, random_stream(0, people=150))
    fresh = replayed(Settings(), Events.of(sorted(named_edges(replay.graph), key=lambda e: e[2])))
    assert replay.summary()["top"] == fresh.summary()["top"]
    size = replay.graph.history(2**62).size(2**62)
    assert (size.edges, size.vertices) == (fresh.summary()["edges"], fresh.summary()["vertices"])


@pytest.mark.parametrize("seed", range(2))
def test_batches_runs_and_workers_agree(tmp_path, settings, monkeypatch, seed):
    monkeypatch.setattr(balls, "_RELINKED_A_STEP", 100)
    events = random_stream(seed, people=200, deletions=0.02 * seed)
    whole = replayed(SETTINGS, events)
    expected = whole.summary()
    assert len(expected["alerts"]) > 10
    assert expected["edges"] < replayed(Settings(), events).summary()["edges"] * 0.7

    batched = replayed(SETTINGS, *cut(events, 60))
    assert judged(batched.alerts) == judged(whole.alerts)
    runs = [continue_state(tmp_path, some, **CHOSEN) for some in cut(events, 5)]
    assert judged(alert for run in runs for alert in run.alerts) == judged(whole.alerts)
    for other in (batched, runs[-1]):
        assert other.summary() | OF_ONE_RUN == expected | OF_ONE_RUN

    shuffle = Shuffle(dataclasses.replace(settings, **CHOSEN), [events], seed)
    for _ in range(2):
        shuffle.run()
        assert named_edges(shuffle.graph) == named_edges(whole.graph)
        assert judged(shuffle.alerts.values()) == judged(whole.alerts)
        assert [shuffle.total(name) for name in COUNTS] == [expected[name] for name in COUNTS]
        assert rankings.live(shuffle.graph, 10)["top"] == expected["top"]
        shuffle.lose_data()


@pytest.mark.parametrize(
    "wild", [[10 * KEEP], [time.time(), time.time() + 5]], ids=["one", "future"]
)
def test_wild_times_wipe_nothing_and_do_not_stop_the_clock(tmp_path, wild):
    steady = [("a", "b", seconds) for seconds in range(0, 3 * KEEP, 1000)]
    run = continue_state(
        tmp_path, messages(("c", "d", 0), *steady[:20], *(("x", "y", t) for t in wild)), **CHOSEN
    )
    assert pairs_of(run.graph) == {("a", "b"), ("c", "d"), ("x", "y")}
    run = continue_state(tmp_path, messages(*steady[20:]), **CHOSEN)
    assert named_edges(run.graph)[0] == ("a", "b", START)
    assert ("c", "d") not in pairs_of(run.graph)


def test_wild_times_wipe_nothing_before_the_first_boundary_either(tmp_path):
    continue_state(tmp_path, messages(("a", "b", 0), ("b", "c", 1)))
    far = 100 * 365 * DAY // SECOND
    run = continue_state(tmp_path, messages(("x", "y", far), ("x", "y", far + 1)), **CHOSEN)
    assert pairs_of(run.graph) == {("a", "b"), ("b", "c"), ("x", "y")}


def test_a_real_gap_empties_the_graph():
    events = messages(("a", "b", 0), ("b", "c", 1), ("x", "y", 9 * KEEP), ("y", "z", 9 * KEEP + 1))
    assert pairs_of(replayed(SETTINGS, events).graph) == {("x", "y"), ("y", "z")}


@pytest.mark.parametrize("seed", range(3))
def test_after_a_gap_all_partitions_forget_though_few_hear_of_its_first_time(settings, seed):
    rows = [("a", crowd("r", 20), 0), ("x", "y", 9 * KEEP), ("y", "z", 9 * KEEP + 1)]
    shuffle = Shuffle(dataclasses.replace(settings, **CHOSEN), [messages(*rows)], seed)
    shuffle.run()
    assert pairs_of(shuffle.graph) == {("x", "y"), ("y", "z")}


def test_edges_without_a_time_are_kept_as_long_as_any():
    steady = messages(*(("a", "b", seconds) for seconds in range(0, 2 * KEEP, 1000)))
    replay = replayed(SETTINGS, Events.of([("c", "d", NO_TIME)]), steady[: KEEP // 1000 + 1])
    assert ("c", "d") in pairs_of(replay.graph)
    replay.feed([steady[KEEP // 1000 + 1 :]])
    assert pairs_of(replay.graph) == {("a", "b")}
    assert replay.graph.names(keys_of_ids(["a", "c"])) == ["a", None]


def test_an_edge_without_a_time_stays_while_it_is_repeated():
    steady = messages(*(("a", "b", seconds) for seconds in range(0, 3 * KEEP, 1000)))
    replay = Replay(SETTINGS)
    for events in cut(steady, 6):
        replay.feed([Events.of([("c", "d", NO_TIME)])])
        replay.feed([events])
        assert ("c", "d") in pairs_of(replay.graph)


def test_older_mail_does_not_date_an_edge_that_has_had_a_message_without_a_time(tmp_path):
    continue_state(tmp_path, Events.of([("c", "d", NO_TIME)]))
    continue_state(tmp_path, messages(("c", "d", 9 * KEEP), ("a", "b", 9 * KEEP + 1)))
    run = continue_state(tmp_path, messages(("x", "y", 0), ("x", "y", 1)), **CHOSEN)
    assert ("c", "d") in pairs_of(run.graph)


def test_keep_can_be_added_to_a_graph_that_was_built_without(tmp_path):
    daily = messages(("c", "d", 0), *(("a", "b", day * 86_400) for day in range(50)))
    continue_state(tmp_path, daily[:-2])
    run = continue_state(tmp_path, daily[-2:], keep=30 * 86_400)
    assert named_edges(run.graph) == [("a", "b", START)]


def test_checkpoints_leave_the_rows_that_a_fresh_copy_would_have(tmp_path):
    def fields_in(folder):
        store = FolderStore(folder)
        tables = ("names", "contacts", "spilled", "balls")
        return {
            (table, field) for table in tables for some in store.scan(0, table) for field in some
        }

    events, store = hubs_and_others(1), FolderStore(tmp_path / "kept")
    replay, partial = Replay(SETTINGS), 0
    for number, some in enumerate(cut(events, 30)):
        replay.feed([some])
        replay.finish()
        changes = replay.partition.changes()
        partial += bool(changes.dropped.get("contacts"))
        store.commit(manifest_of(replay.settings), changes)
        if number % 6 == 5:
            with open_graph(SETTINGS, tmp_path / "kept") as graph:
                assert_alike(graph, replay.graph, PEOPLE)
    assert partial > 5
    replay.partition.forget(["p1"])
    replay.finish()
    store.commit(manifest_of(replay.settings), replay.partition.changes())
    continue_state(
        tmp_path / "fresh", Events.of(sorted(named_edges(replay.graph), key=lambda e: e[2]))
    )
    assert fields_in(tmp_path / "kept") == fields_in(tmp_path / "fresh")


def test_the_folder_is_flat_on_ever_new_addresses(tmp_path):
    sizes, keep = [], 4 * DAY // SECOND
    for span in range(10):
        steps = range(200 * span, 200 * (span + 1))
        events = messages(*((f"s{n:04}", crowd(f"r{n:04}-", 12), n * keep / 200) for n in steps))
        run = continue_state(tmp_path, events, keep=keep, warm_up=0)
        growth = len(run.partition.index.growth.entries)
        sizes.append([(tmp_path / "state.sqlite").stat().st_size, growth])
    assert (np.max(sizes[3:], axis=0) <= 1.1 * np.array(sizes[2])).all(), sizes

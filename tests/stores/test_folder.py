"""A state folder continues a replay exactly, and is never left half written."""

import dataclasses
import json
import sqlite3
from itertools import pairwise

import pytest

from rig.streams import messages, random_stream, replayed
from stream_app.errors import HopwatchError, InputError
from stream_app.graph.stored import open_graph
from stream_app.local.replay import replaying
from stream_app.queries import answers
from stream_app.settings import Settings

SETTINGS = Settings(warm_up=0, threshold=5)


def run(folder, events, settings=SETTINGS):
    with replaying(settings, folder) as replay:
        replay.feed([events])
        replay.finish()
        return replay.summary()


@pytest.mark.parametrize("rule", ["strangers", "rate"])
@pytest.mark.parametrize("seed", range(3))
def test_runs_in_pieces_give_the_results_of_one(tmp_path, seed, rule):
    settings = dataclasses.replace(SETTINGS, rule=rule)
    events = random_stream(seed, people=200, deletions=0.03)
    cuts = [0, *events.time.searchsorted(events.time[[200, 500, 501, 900]]), len(events)]
    parts = [run(tmp_path, events[a:b], settings) for a, b in pairwise(cuts)]
    whole = replayed(settings, events).summary()
    assert [one["id"] for part in parts for one in part["alerts"]] == [
        one["id"] for one in whole["alerts"]
    ]
    assert whole["alerts"]
    of_one_run = {"alerts": [], "damage": [], "unjudged": []}
    assert parts[-1] | of_one_run == whole | of_one_run


def test_a_failed_run_changes_nothing(tmp_path):
    def failing():
        yield messages(("c", "d", 1), ("d", "e", 2))
        raise InputError("a bad row")

    run(tmp_path / "old", messages(("a", "b", 0)))
    before = (tmp_path / "old" / "state.sqlite").read_bytes()
    for name in ("old", "new"):
        with pytest.raises(InputError), replaying(SETTINGS, tmp_path / name) as replay:
            replay.feed(failing())
    assert (tmp_path / "old" / "state.sqlite").read_bytes() == before
    assert not (tmp_path / "new").exists()


def test_of_two_runs_at_once_the_later_is_refused(tmp_path):
    with pytest.raises(HopwatchError, match="another run changed"), replaying(SETTINGS, tmp_path):
        run(tmp_path, messages(("a", "b", 0)))
    with open_graph(SETTINGS, tmp_path) as graph:
        assert answers.size(graph, ["a"])[0]["one_hop"] == 2


def test_other_settings_and_unknown_vertices_are_named(tmp_path):
    run(tmp_path, messages(("a", "b", 0)))
    with pytest.raises(InputError, match="--seed is 0 there, not 1"):
        run(tmp_path, messages(("a", "c", 1)), Settings(seed=1))
    with open_graph(SETTINGS, tmp_path) as graph, pytest.raises(InputError, match="vertex 'zed'"):
        answers.size(graph, ["a", "zed"])


def test_a_newer_format_is_refused(tmp_path):
    run(tmp_path, messages(("a", "b", 0)))
    with sqlite3.connect(tmp_path / "state.sqlite") as database:
        manifest = json.dumps({"version": 3, "settings": {}}).encode()
        database.execute("UPDATE state SET value = ? WHERE name = 'manifest'", (manifest,))
    with pytest.raises(InputError, match=r"has format 3.*upgrade hopwatch"):
        run(tmp_path, messages(("a", "c", 1)))


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "state.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match=f"cannot read the state in {tmp_path}"):
        run(tmp_path, messages(("a", "b", 0)))

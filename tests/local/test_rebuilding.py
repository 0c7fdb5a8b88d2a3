"""Deletions and `hopwatch rebuild` on a state folder."""

import json

import pytest
from click.testing import CliRunner

from stream_app.cli.query import query
from stream_app.cli.replay import replay
from stream_app.cli.state import rebuild
from stream_app.demo.traffic import generate_traffic
from stream_app.errors import InputError
from stream_app.local.rebuilding import rebuild_folder
from stream_app.settings import Settings
from tests.graph.test_links import continue_state


def test_a_deletion_shows_in_clustering_at_once_and_in_the_rest_after_a_rebuild(tmp_path):
    def ask(command, *arguments):
        flags = ["--state", str(tmp_path / "state"), "--json"]
        return json.loads(
            CliRunner().invoke(command, [*arguments, *flags], catch_exceptions=False).stdout
        )

    def send(time, *edges, **more):
        rows = [{"sender": u, "recipient": v, "time": 1_700_000_000 + time} for u, v in edges]
        file = tmp_path / "mail.jsonl"
        file.write_text("".join(json.dumps(row | more) + "\n" for row in rows))
        return ask(replay, str(file), "--sketch", "exact")["edges"]

    def answers():
        found, [size] = ask(query, "clustering", "a", "b", "c"), ask(query, "size", "a")
        return found["links"], round(6 * found["upper_bound"]), size["two_hop"]

    assert send(0, "ab", "bc", "cd", "de") == 4
    assert answers() == (2, 2, 3)
    assert send(1, "bc", "de", "ba", "xy", op="delete") == 2
    assert answers() == (1, 2, 3)
    assert ask(rebuild) == {"vertices": 4, "edges": 2}
    assert answers() == (1, 1, 2)
    with pytest.raises(InputError, match="unknown vertex 'e'"):
        ask(query, "size", "e")
    assert send(2, "bc") == 3
    assert answers() == (2, 2, 3)


def test_without_deletions_a_rebuild_changes_nothing_that_follows(tmp_path):
    events, summaries = generate_traffic(seed=1).events, []
    half = len(events) // 2
    for state in (tmp_path / "kept", tmp_path / "rebuilt"):
        continue_state(state, events[:half], window=300)
        if state.name == "rebuilt":
            rebuild_folder(Settings(), state)
        summaries.append(continue_state(state, events[half:], window=300).summary())
    assert summaries[0]["alerts"]
    assert summaries[0] == summaries[1]


def test_a_folder_with_no_graph_is_refused_and_left_alone(tmp_path):
    with pytest.raises(InputError, match="there is no graph"):
        rebuild_folder(Settings(), tmp_path)
    assert not list(tmp_path.iterdir())

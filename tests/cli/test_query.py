"""`hopwatch query` and `replay --exact`. college.json is from NetworkX and NetworKit."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from stream_app.cli.main import hopwatch
from stream_app.configuration import load_settings

COLLEGE = json.loads(Path(__file__).with_name("college.json").read_text())


def run(*arguments):
    done = CliRunner().invoke(hopwatch, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def ask(*arguments):
    return json.loads(run(*arguments, "--json"))


@pytest.fixture
def path(tmp_path):
    """The file of the path a-b-c-d-e."""
    file = tmp_path / "path.csv"
    file.write_text("sender,recipient\na,b\nb,c\nc,d\nd,e\n")
    return file


def test_exact_sets_give_the_known_answers_on_a_real_stream(data, tmp_path):
    state = "--state", tmp_path
    summary = ask("replay", data / "CollegeMsg.txt.gz", "--sketch", "exact", *state)
    assert summary.items() >= COLLEGE["counts"].items()
    for known in COLLEGE["balls"]:
        assert ask("query", "size", known["vertex"], *state)[0].items() >= known.items()
    for known in COLLEGE["jaccard"]:
        answer = ask("query", "jaccard", known["u"], known["v"], *state)
        assert round(answer["jaccard"], 6) == known["jaccard"]
    for known in COLLEGE["clustering"]:
        answer = ask("query", "clustering", *known["subset"], *state)
        assert answer["links"] == known["links"]
        assert round(answer["clustering"], 6) == known["clustering"]
        assert answer["upper_bound"] >= answer["clustering"]


def test_the_rankings_of_a_real_stream(data, tmp_path):
    known, flags = COLLEGE["harmonic_top"], ("--top", 100, "--state", tmp_path)
    exact = ask("replay", data / "CollegeMsg.txt.gz", "--exact", *flags)["top"]
    assert {entry["vertex"] for entry in exact} == set(known["vertices"])
    assert round(exact[0]["score"], 4) == known["best_score"]
    assert ask("query", "top", "--exact", *flags)["top"] == exact
    ranking = ask("query", "top", *flags)
    assert (ranking["harmonic"], ranking["harmonic_time"]) == (exact, ranking["time"])
    live = {entry["vertex"] for entry in ranking["top"]}
    assert len(live.intersection(known["vertices"])) >= 88


@pytest.mark.parametrize(
    ("flags", "vertex", "score"),
    [
        ([], "c", 3),
        (["--directed"], "a", 1.5),
        (["--directed", "--exact"], "a", 1 + 1 / 2 + 1 / 3 + 1 / 4),
        (["--closeness"], "c", 4 / 6),
        (["--closeness", "--exact"], "c", 4 / 6),
    ],
)
def test_replay_and_query_rank_alike(path, tmp_path, flags, vertex, score):
    flags = *flags, "--top", 1, "--state", tmp_path / "state", "--sketch", "kmv"
    top = ask("replay", path, *flags)["top"]
    assert top == [{"vertex": vertex, "score": pytest.approx(score)}]
    assert ask("query", "top", *flags)["top"] == top


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ("size a c", "vertex one hop two hop low high a 2 3 3 3 c 3 5 5 5"),
        ("union a b", "vertices union low high 2 4 4 4"),
        ("intersection a e", "u v intersection low high a e 1 1 1"),
        ("jaccard a e", "u v jaccard low high a e 0.200 0.200 0.200"),
        ("similar a --top 2", "vertex jaccard c 0.600 d 0.400"),
        ("next b", "vertex score mutual contacts d 0.500 c"),
        ("top --closeness --top 1", "Most central # vertex closeness 1 c 0.667"),
    ],
)
def test_answers_for_people(path, tmp_path, question, words):
    state = "--state", tmp_path / "state"
    run("replay", path, "--sketch", "exact", *state)
    assert run("query", *question.split(), *state).split() == words.split()


def test_similar_says_when_nobody_is_left(path, tmp_path):
    path.write_text("sender,recipient\na,b\n")
    state = "--state", tmp_path / "state"
    run("replay", path, *state)
    assert ask("query", "similar", "a", *state) == []
    assert "already linked to everyone" in run("query", "similar", "a", *state)


def test_pairs_are_folded_for_people_and_whole_for_programs(path, tmp_path):
    leaves = "".join(f"hub,{number}\n" for number in range(200))
    path.write_text(f"sender,recipient\n{leaves}hub,x\nx,y\n")
    state, total = ("--state", tmp_path / "state"), 202 * 201 // 2
    run("replay", path, *state)
    every, folded = ask("query", "pairs", *state), ask("query", "pairs", "--fold", *state)
    assert len({(one["u"], one["v"]) for one in every}) == folded["total"] == total
    assert ask("query", "pairs", "--limit", 3, *state) == every[:3]
    assert ask("query", "pairs", "7", "8", "y", *state) == [{"u": "7", "v": "8", "jaccard": 1}]
    assert sum(map(len, folded["groups"])) >= 200
    printed = run("query", "pairs", *state)
    assert printed.startswith(f"{total:,} pairs")
    assert len(printed.splitlines()) < 12


def test_epsilon_sets_phi_as_the_paper_does():
    assert load_settings({"epsilon": "0.2"}, {}, None).phi == pytest.approx(0.2 / (1 - 0.2))

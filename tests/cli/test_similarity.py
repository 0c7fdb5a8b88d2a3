import csv
import io
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from sketches.similarity.question import DEFAULT_SAMPLES
from stream_app.cli.similarity import similarity
from stream_app.errors import InputError
from stream_app.stores.snapshot_file import write_snapshot

EDGES = [("ann", "bo"), ("bo", "cy"), ("cy", "ann"), ("cy", "di"), ("di", "ed"), ("fay", "gus")]
LABELS = "vertex,label\nann,x\nbo,x\ncy,y\ndi,x\ned,y\nfay,x\n"
ON_EDGES = "edges.csv --labels labels.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{sender},{recipient}\n" for sender, recipient in EDGES)
    (tmp_path / "edges.csv").write_text("sender,recipient\n" + rows)
    (tmp_path / "labels.csv").write_text(LABELS)
    return tmp_path


def run(line, *more):
    return CliRunner().invoke(similarity, [*line.split(), *more], catch_exceptions=False)


def answer(line, *more):
    return json.loads(run(line, *more, "--json").stdout)


def test_one_pair_for_people():
    result = run(f"{ON_EDGES} --a ann --b di -q 3")
    # Into ann: y>x>x once and x>y>x twice. Into di: x>y>x twice.
    assert result.stdout.splitlines() == [
        "Bray-Curtis        0.800000",
        "Frequency Jaccard  0.400000",
        "Method             exact",
        "Paths              3 into A, 2 into B",
        "",
        "Label strings that most separate the groups",
        "labels along the path  into A  into B",
        "y > x > x                   1       0",
    ]
    assert "warning: 1 vertex has no label" in result.stderr


@pytest.mark.parametrize("method", ["f-count", "f-samp", "base"])
def test_an_estimate_is_seeded_and_has_standard_errors(method):
    line = f"{ON_EDGES} --a ann --b di --method {method} --samples 100 --seed"
    result = answer(line, "1")
    assert (result["method"], result["samples"]) == (method, 100)
    assert result["bray_curtis"] == pytest.approx(0.8, abs=3 * result["bray_curtis_error"])
    assert 0 < result["frequency_jaccard_error"] < 0.1
    assert result == answer(line, "1") != answer(line, "2")
    assert " ± " in run(line, "1").stdout


def test_the_command_offers_the_methods_of_the_library():
    (option,) = (option for option in similarity.params if option.name == "method")
    assert list(option.type.choices) == list(DEFAULT_SAMPLES)


def test_a_snapshot_and_plain_parquet_give_what_the_edge_file_gives(folder):
    edges = pa.table(list(zip(*EDGES, strict=True)), ["sender", "recipient"])
    pq.write_table(edges, "plain.parquet")
    write_snapshot(folder / "snap", edges.append_column("time", pa.nulls(len(EDGES))), {})
    line = "--labels labels.csv --a ann --b di,cy"
    assert answer(line, "snap") == answer(line, "edges.csv") == answer(line, "plain.parquet")
    (folder / "snap").write_bytes((folder / "snap").read_bytes()[:-20])
    with pytest.raises(InputError, match="snapshot snap is cut short"):
        run(line, "snap")


def test_an_edge_stands_while_either_direction_does(folder):
    rows = ["a,b,", "b,a,", "a,b,delete", "a,c,", "a,c,delete", "a,d,delete", "a,d,"]
    (folder / "ops.csv").write_text("\n".join(["sender,recipient,op", *rows]))
    result = answer("ops.csv --label-by degree --a a --b c -q 2")
    assert (result["paths_a"], result["paths_b"], result["bray_curtis"]) == (2, 0, 0)


def test_a_group_is_a_list_a_file_or_an_ego_network(folder):
    (folder / "group.txt").write_text("cy\r\n\r\n di \r\ned\r\n", encoding="utf-16")
    line = f"{ON_EDGES} --a ann --b"
    assert answer(line, "cy, di,ed,") == answer(line, "file:group.txt") == answer(line, "ego:di")


def test_addresses_are_normalised_and_labelled_by_domain(folder):
    (folder / "mail.csv").write_text("from,to\nAnn@A.org,bo@b.org\ncy@a.org,di@c.org\n")
    result = answer("mail.csv --label-by domain --a ANN@a.org --b cy@a.org -q 2")
    assert result["separating"][0] == {"labels": ["b.org", "a.org"], "paths_a": 1, "paths_b": 0}


def test_a_matrix_and_chosen_pairs(folder):
    (folder / "teams.csv").write_text("vertex,group\nann,red\ndi,blue\nfay,lone\ngus,alone\n")
    matrix = answer(f"{ON_EDGES} --groups teams.csv")
    assert [(row["a"], row["b"], row["bray_curtis"]) for row in matrix] == [
        ("red", "blue", 0.8),
        *((a, b, 0) for a in ("red", "blue") for b in ("lone", "alone")),
        ("lone", "alone", None),
    ]
    assert "undefined" in run(f"{ON_EDGES} --groups teams.csv").stdout
    (folder / "named.txt").write_text("red blue\n")
    assert answer(f"{ON_EDGES} --groups teams.csv --pairs named.txt") == matrix[:1]
    (folder / "written.txt").write_text('ann,di\n"cy,di,ed",ego:di\n')
    assert [row["bray_curtis"] for row in answer(f"{ON_EDGES} --pairs written.txt")] == [0.8, 1]


def test_a_roster_may_name_people_who_never_wrote(folder):
    (folder / "staff.csv").write_text("vertex,group\nann,red\nzed,red\ndi,blue\nyan,new\n")
    result = run(f"{ON_EDGES} --groups staff.csv --json")
    assert [(r["a"], r["b"], r["bray_curtis"]) for r in json.loads(result.stdout)] == [
        ("red", "blue", 0.8)
    ]
    assert "left out 2 of the 4 vertices" in result.stderr
    (folder / "pairs.txt").write_text("red new\n")
    with pytest.raises(InputError, match="No vertex of group new is in the graph"):
        run(f"{ON_EDGES} --groups staff.csv --pairs pairs.txt")
    (folder / "staff.csv").write_text("vertex,group\nzed,red\nyan,new\n")
    with pytest.raises(InputError, match="No vertex of --groups is in the graph"):
        run(f"{ON_EDGES} --groups staff.csv")


def test_ids_and_labels_stay_text_in_csv(folder):
    (folder / "markup.csv").write_text('sender,recipient\n<img src=x>,=1+1\n=1+1,"x""; --"\n')
    (folder / "odd.csv").write_text('vertex,label\n<img src=x>,@SUM(1)\n=1+1,-2\n"x""; --",+3\n')
    groups = ["--group=<img src=x>", "--group==1+1", '--group=x"; --']
    output = run("markup.csv --labels odd.csv -q 1 --csv", *groups).stdout
    rows = list(csv.DictReader(io.StringIO(output)))
    assert [(row["a"], row["b"]) for row in rows] == [
        ("<img src=x>", "'=1+1"),
        ("<img src=x>", 'x"; --'),
        ("'=1+1", 'x"; --'),
    ]
    assert {row["most_separating"] for row in rows} <= {"'@SUM(1)", "'-2", "'+3"}
    assert {row["bray_curtis"] for row in rows} == {"0.0"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--a , --b di", "Group A is empty"),
        ("--a ann --b di,zed", "Group B names what is not in the graph: 'zed'"),
        ("--a ann --b ego:zed", "not in the graph: 'zed'"),
        ("--a ann --b file:absent", "cannot read absent"),
        ("--a fay --b gus", "no paths.*smaller -q"),
        ("--a ann --b di --method f-samp --memory 0.001", "and 1 MB is allowed"),
        ("--group ann", "only one group"),
        ("--group ann --pairs edges.csv", "edges.csv, line 1: there is no group named 'sender'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        run(f"{ON_EDGES} {arguments}")


@pytest.mark.parametrize(
    "line",
    [
        "edges.csv --a ann --b di",
        f"{ON_EDGES} --label-by degree --a ann --b di",
        f"{ON_EDGES} --a ann",
        f"{ON_EDGES} --a ann --group bo --group di",
        f"{ON_EDGES} --a ann --b di --json --csv",
    ],
)
def test_flags_that_do_not_go_together(line):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "Give either" in result.stderr

import csv
import io
import subprocess
import sys
from datetime import datetime

import pytest

from stream_app.errors import InputError
from stream_app.reading.files import read_events
from stream_app.reading.options import ReadOptions
from tests.reading.outcome import INPUTS, read_paths

CLEAN = (INPUTS / "same/clean.csv").read_bytes()
TRAFFIC = [
    (row["sender"], row["recipient"], datetime.fromisoformat(row["time"]).timestamp())
    for row in csv.DictReader(io.StringIO(CLEAN.decode()))
]
# Events, vertices and edges by plain enumeration, and whether there are times.
GRAPHS = {
    "manufacturing-email.csv.gz": (82_927, 167, 5783, True),
    "ia-radoslaw-email.edges.gz": (82_927, 167, 5783, True),
    "email-Eu-core-temporal.txt.gz": (332_334, 986, 24_929, True),
    "CollegeMsg.txt.gz": (59_835, 1899, 20_296, True),
    "out.opsahl-ucsocial.gz": (59_835, 1899, 20_296, True),
    "enron-first-contacts.txt.gz": (305_823, 84_225, 304_114, True),
    "copenhagen-sms.csv.gz": (24_333, 568, 1303, True),
    "soc-Slashdot0902.txt.gz": (948_464, 82_168, 870_161, False),
    "email-Eu-core.txt.gz": (25_571, 986, 24_929, False),
    "soc-dolphins.mtx": (159, 62, 159, False),
    "aves-songbird-social.edges": (1027, 110, 1027, False),
    "netinf-edges.txt": (3823, 841, 3822, False),
}


@pytest.mark.parametrize("name", sorted(path.name for path in (INPUTS / "same").iterdir()))
def test_the_same_traffic_in_any_form_gives_the_same_events(name):
    found = read_paths(INPUTS / "same" / name, strict=True)
    assert sorted(found.rows) == sorted(TRAFFIC)
    assert [row[2] for row in found.rows] == [row[2] for row in TRAFFIC]
    assert found.notes.count("\n") == 0
    assert "read as" in found.notes


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("future-time.csv", "in the future"),
        ("impossible-date.csv", "not a valid date"),
        ("short-row.csv", "1 cell where 3 are expected"),
    ],
)
def test_a_bad_row_is_skipped_and_named_or_stops_a_strict_run(name, reason):
    found = read_paths(INPUTS / "odd" / name)
    assert (found.rows, found.skipped) == (TRAFFIC, 1)
    assert "line 5" in found.notes
    assert reason in found.notes
    with pytest.raises(InputError, match=f"line 5: .*{reason}"):
        read_paths(INPUTS / "odd" / name, strict=True)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("day-or-month.csv", "day and month cannot be told apart.*--date-order"),
        ("no-recipient-column.csv", "'sender', 'subject', 'time'.*--recipient-column"),
        ("cut-short.csv.gz", "is cut short"),
        ("absent.csv", "cannot read .*absent.csv: No such file"),
        ("", "Is a directory"),
    ],
)
def test_a_refusal_names_the_cause_before_any_event_is_given(name, message):
    paths = [str(INPUTS / "same/clean.csv"), str(INPUTS / "odd" / name)]
    with pytest.raises(InputError, match=message):
        next(iter(read_events(paths, ReadOptions(), print, lambda _: None)))


def test_ids_are_text():
    found = read_paths(INPUTS / "odd/sparse-ids.txt")
    assert found.counts == {"events": 5, "vertices": 6, "edges": 4}
    assert ("18446744073709551615", "18446744073709551614") in found.pairs
    assert ("+4915112345678", "007") in found.pairs
    assert not found.timed
    markup = read_paths(INPUTS / "odd/markup-ids.csv")
    assert markup.pairs == [("<img src=x>", "=1+1"), ("=1+1", 'x"; --')]


@pytest.mark.parametrize("name", GRAPHS)
def test_public_graphs_give_their_counts(data, name):
    found = read_paths(data / name, strict=True)
    assert (*found.counts.values(), found.timed) == GRAPHS[name]


def test_files_merge_by_time_with_untimed_edges_first(tmp_path):
    contents = ["from,to,time\na,b,5\na,c,9\n", "x y\n", "from,to,time\nd,e,5\nd,f,1\n"]
    for name, content in enumerate(contents):
        (tmp_path / str(name)).write_text(content)
    found = read_paths(*sorted(tmp_path.iterdir()))
    assert found.rows == [
        ("x", "y", None),
        ("d", "f", 1),
        ("a", "b", 5),
        ("d", "e", 5),
        ("a", "c", 9),
    ]
    assert found.timed


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN)))
    assert read_paths("-").rows == TRAFFIC


def test_a_file_of_mostly_bad_rows_is_refused(read):
    with pytest.raises(InputError, match=r"2 of 3 rows are bad.*line 2"):
        read("from,to,time\na,b,soon\na,b,later\na,b,5\n")


def test_many_bad_rows_are_all_counted_and_a_few_named(read):
    found = read("from,to,time\n" + "a,b,5\na,b,6\n,b,7\n" * 500)
    assert found.skipped == 500
    assert found.notes.count("no sender") == 10
    assert "500 bad rows in all" in found.notes


@pytest.mark.parametrize("content", ["", "\n\n", "from,to,time\n", "# nothing yet\n", "[]"])
def test_a_file_with_no_rows_says_so(read, content):
    found = read(content)
    assert (found.rows, found.skipped) == ([], 0)
    assert "no rows" in found.notes


@pytest.mark.parametrize(
    "content",
    [
        "from,to,time,op\na,b,1,\na,b,2,DELETE\n",
        "a b 1000000000 add\na b 1000000001 delete\n",
        '{"from":"a","to":"b","time":1}\n{"from":"a","to":"b","time":2,"op":"delete"}\n',
    ],
)
def test_deletes(read, content):
    assert read(content).events.delete.tolist() == [False, True]


@pytest.mark.parametrize(
    "option", [{"zone": "Mars/Base"}, {"encoding": "hex"}, {"delimiter": "::"}, {"zone": "../x"}]
)
def test_an_impossible_flag_is_named(read, option):
    with pytest.raises(InputError, match=f"--{next(iter(option))}"):
        read(CLEAN, **option)


def test_progress_climbs_to_the_whole():
    shares = []
    list(read_events([str(INPUTS / "same/clean.csv")] * 2, ReadOptions(), print, shares.append))
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1)


def test_reading_does_not_load_numba():
    code = "import sys, stream_app.reading.labels; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    "content",
    [
        "```csv\nfrom,to\na,b\n```\n",
        "| from | to |\n|---|:--|\n| a | b |\n",
        " from | to\n------+----\n a    | b\n",
        '```json\n{"from": "a", "to": "b"}\n```\n',
        '```json\n[\n{"from": "a", "to": "b"}\n]\n```\n',
        '// exported today\n[{"from": "a", "to": "b"}]',
        "from,to,time\na,b,\n",
    ],
)
def test_fences_rules_and_empty_columns_are_passed_over(read, content):
    found = read(content)
    assert (found.rows, found.skipped) == ([("a", "b", None)], 0)


def test_a_few_ragged_rows_are_no_list_of_neighbours(read):
    found = read("1 2 1741942800\n2 3 1741942801\n3\n4 5 1741942802 9\n5 1 1741942803\n")
    assert (len(found.events), found.skipped) == (3, 2)


def test_times_that_start_late_are_not_taken_for_none(read):
    found = read("from,to,time\n" + "a,b,\n" * 6000 + "a,b,1741942800\n" * 7000)
    assert (len(found.events), found.skipped, found.timed) == (7000, 6000, True)


@pytest.mark.parametrize("nobody", ["undisclosed-recipients:;", r"\N"])
def test_a_mark_for_no_recipient_is_no_vertex(read, nobody):
    found = read(f"from,to\na@x.org,{nobody}\na@x.org,b@x.org\n")
    assert (found.pairs, found.skipped) == ([("a@x.org", "b@x.org")], 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2 3 4\n2 3\n3 1 4\n4 1 2 3 5\n", "rows of 2 to 5 cells.*--recipient-column"),
        ("c roads\np sp 3 2\na 1 2 5\na 2 3 5\n", "not a table or a mail log"),
        ("1 2 2019\n2 3 2020\n3 4 2021\n", "--time-column none"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}', "jq '.links'"),
    ],
)
def test_other_ways_to_write_a_graph_are_not_misread(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)

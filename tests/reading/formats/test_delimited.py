import csv
import io

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stream_app.errors import InputError
from stream_app.reading.raw import source

LAYOUTS = {
    "pipe": "from|to\n1|2\n3|4\n",
    "aligned": "  1    2  \n  3 \t 4\n",
    "blank rows": "from,to\n\n1,2\n,\n   \n3,4\n,\n",
    "comments": "% by hand\n1 2\n# more\n3 4",
    "title": "Mail from March to May\n\nFrom,To\n1,2\n3,4\n",
    "title over spaces": "Mail from March to May\nsrc dst\n1 2\n3 4\n",
    "title over unknown names": "Export of 2025\nleft,right\n1,2\n3,4\n",
    "separator hint": "sep=;\nfrom;to\n1;2\n3;4\n",
    "spaces after commas": 'from, to, note\n1, 2, "a, b"\n3, 4, c\n',
    "joined files": "\ufefffrom,to\n1,2\n\ufefffrom,to\n3,4\n",
    "quoted": '"from","to"\n"1","2"\n"3","4"\n',
    "lines in a cell": 'from,body,to\n1,"Hi,\n\n# all\n5,6,7",2\n3,"""x""",4\n',
    "trailing delimiters": "from,to\n1,2,\n3,4,,\n",
    "last cells left off": "from,to,note\n1,2\n3,4\n",
    "margin": ",,\n,from,to\n,1,2\n,3,4\n",
    "decimal commas": "1 2 0,5\n3 4 0,25\n",
    "tabs and spaces": "% sym unweighted\n1 2\t1\n3 4\t1\n",
    "commented header": "# target, source, weight\n2,1,1\n4,3,1\n",
    "networkx": "1 2 {}\n3 4 {'weight': 2, 'colour': 'red'}\n",
    "pandas index": ",0,1\n0,1,2\n1,3,4\n",
    "pandas floats": "from,to\n1.0,2\n3.0,4\n",
    "formula quoting": 'from,to\n="1",="2"\n="3",="4"\n',
    "matrix market": "%%MatrixMarket matrix coordinate real general\n4 4 2\n1 2 1e9\n3 4 2e9\n",
    "size in a comment": "%MatrixMarket matrix coordinate pattern symmetric\n% 4 4 2\n1 2\n3 4\n",
    "bare size line": "4 4 2\n1 2\n3 4\n",
    "long preamble": "# a licence\n" * 30_000 + "1 2\n3 4\n",
    "dos": "1 2\r\n3 4\r\n\x1a",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    assert read(LAYOUTS[layout], strict=True).rows == [("1", "2", None), ("3", "4", None)]


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_names_with_spaces_and_no_header(read, delimiter):
    pairs = [("Ann Lee", "Bob Ray"), ("Bob Ray", "Cy Young")]
    assert read("\n".join(map(delimiter.join, pairs))).pairs == pairs


def test_ids_that_sound_like_names_do_not_make_a_header(read):
    assert len(read("a,b,1741942800\nsource,target,1741942801\nc,d,1741942802\n").rows) == 3
    assert read("sender,a\nsender,b\n").pairs == [("sender", "a"), ("sender", "b")]


def test_a_first_row_is_a_size_line_only_if_the_rest_bears_it_out(read):
    edges = "".join(f"{vertex} {vertex + 1}\n" for vertex in range(1, 12))
    assert len(read("12 11\n" + edges).rows) == 11
    assert len(read("12 13\n" + edges).rows) == 12
    assert len(read("12 11\n" + edges, header=False).rows) == 12


def test_a_matrix_with_fewer_rows_than_it_promises_is_refused(read):
    with pytest.raises(InputError, match=r"cut short.*promises 3 rows.*1"):
        read("%%MatrixMarket matrix coordinate pattern general\n4 4 3\n1 2\n")


def test_flags_override_the_layout(read):
    assert read("junk\na:b\nc:d\n", delimiter=":", skip_lines=1).pairs == [("a", "b"), ("c", "d")]
    assert read("who,whom\na,b\n", header=True).pairs == [("a", "b")]
    assert read("from,to\na,b\n", header=False).pairs == [("from", "to"), ("a", "b")]


def test_rows_taken_as_comments_are_pointed_out(read):
    table = "from,to\n#general,bob\nann,bob\n"
    assert "--no-comments" in read(table).notes
    assert read(table, comments=False).pairs == [("#general", "bob"), ("ann", "bob")]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ('"a,b,1', "a quote is opened and not closed"),
        ('a,b,"1', "a quote is opened and not closed"),
        ("Doe, Jo,b,1", "4 cells where 3 are expected"),
        ("a,b", "2 cells where 3 are expected"),
        ("a,,1", "no recipient"),
        ("a,b,", "no time"),
        ("4.91511E+12,b,1", "the sender is a long number that a spreadsheet has rounded"),
        ("#N/A,b,1", "the sender is a spreadsheet's error value"),
    ],
)
@pytest.mark.parametrize("after", ["", 'e,f,2\n"g",h,3\n'])
def test_a_bad_row_takes_no_other_with_it(read, row, reason, after):
    found = read(f"from,to,time\n\nc,d,1\n{row}\n{after}")
    assert (len(found.rows), found.skipped) == (1 + after.count("\n"), 1)
    assert f"line 4: {reason}" in found.notes


def test_two_stray_quotes_do_not_swallow_the_rows_between_them(read):
    found = read('from,to,time\n"a,b,1\nc,d,2\ne",f,3\n')
    assert (found.pairs, found.skipped) == ([("c", "d"), ('e"', "f")], 1)


def test_line_numbers_hold_far_into_a_file(read):
    row = "a" * 50 + " b\n"
    found = read(row * 10_000 + "\n3\n" + row * 100_000 + "4\n")
    assert (len(found.events), found.skipped) == (110_000, 2)
    assert "line 10002:" in found.notes
    assert "line 110003:" in found.notes


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.text(st.sampled_from('ab ,;"\n#'), max_size=8), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.integers(1, 40),
)
def test_what_the_csv_module_writes_is_read_back(read, monkeypatch, notes, delimiter, chunk):
    monkeypatch.setattr(source, "HEAD_BYTES", 32)
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    text = io.StringIO()
    rows = [(f"s{row}", note, f"r{row}", note) for row, note in enumerate(notes)]
    csv.writer(text, delimiter=delimiter).writerows([("from", "subject", "to", "body"), *rows])
    assert read(text.getvalue(), strict=True).pairs == [(row[0], row[2]) for row in rows]

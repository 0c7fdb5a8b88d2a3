import pytest

from stream_app.errors import InputError
from stream_app.reading.labels import read_labels
from stream_app.reading.options import ReadOptions


@pytest.fixture
def labels(tmp_path):
    def run(content, note=print, **options):
        (tmp_path / "labels").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_labels(str(tmp_path / "labels"), note, ReadOptions(**options))

    return run


@pytest.mark.parametrize(
    "content",
    [
        "ana@x.org Büro\n7 Sales\n",
        "# who is where\nANA@X.ORG\tBüro\n7\tSales\n",
        "Department;Email;Floor\r\nBüro;Ana <ana@x.org>;1\r\nSales;7;2\r\n".encode("cp1252"),
        "person,team\nana@x.org,Bu\u0308ro\n7,Sales\n7,Sales\n".encode("utf-16"),
        '[{"id": "ana@x.org", "label": "Büro"}, {"id": 7, "label": "Sales"}]',
        '{"ana@x.org": "Büro", "7": "Sales"}',
        '{\n  "ana@x.org": "Büro",\n  "7": "Sales"\n}\n',
    ],
)
def test_labels_come_in_any_form(labels, content):
    assert labels(content) == {"ana@x.org": "Büro", "7": "Sales"}


def test_the_encoding_applies_and_the_flags_for_edges_do_not(labels):
    assert labels("7,Łoś\n".encode("cp1250"), encoding="cp1250", delimiter=";") == {"7": "Łoś"}


def test_a_header_above_words_is_known_by_its_names(labels):
    assert labels("employee,office\nann,x\n") == {"ann": "x"}
    assert labels('{"vertex": "ann", "label": "x"}') == {"ann": "x"}


def test_two_labels_for_a_vertex_are_refused(labels):
    with pytest.raises(InputError, match="line 3: '1' is labelled 'b', but was 'a'"):
        labels("1 a\n2 a\n1 b\n")


def test_an_edge_file_is_not_taken_for_labels(labels):
    with pytest.raises(InputError, match="cannot tell the vertex and the label"):
        labels("1 2 100\n2 3 200\n")


def test_missing_and_look_alike_labels_are_pointed_out(labels):
    notes = []
    assert labels("node,label\n1,Sales\n2,\n3,SALES\n", notes.append) == {
        "1": "Sales",
        "3": "SALES",
    }
    assert "line 3: no label" in notes[1]
    assert "'SALES' and 'Sales' count as different" in notes[2]


def test_public_label_files(data):
    departments = read_labels(str(data / "email-Eu-core-department-labels.txt"), print)
    assert (len(departments), len(set(departments.values()))) == (1005, 42)
    assert len(read_labels(str(data / "netinf-labels.txt"), print)) == 853

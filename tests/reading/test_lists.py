import pytest

from stream_app.errors import InputError
from stream_app.reading.lists import read_pairs, read_vertices


@pytest.fixture
def path(tmp_path):
    def write(content, encoding="utf-8"):
        (tmp_path / "list").write_bytes(content.encode(encoding))
        return str(tmp_path / "list")

    return write


@pytest.mark.parametrize(
    "content",
    [
        "ana@x.org\n#general\n7\n",
        "# the night shift\nAna <ANA@x.org>\r\n\r\n#general,\r\n 7 ",
        "ana@x.org, #general, 7",
        "ana@x.org; #general; 7",
        "```\nVertex\nana@x.org\n#general\n7\n```\n",
        "sep=;\nFloor;Email\n1;ana@x.org\n1;#general\n2;7\n3\n",
    ],
)
def test_a_group_as_people_save_it(path, content):
    assert read_vertices(path(content), None, print) == ["ana@x.org", "#general", "7"]


def test_a_header_is_announced_and_floats_are_ids(path):
    notes = []
    assert read_vertices(path("id\n7.0\n8.0\n"), None, notes.append) == ["7", "8"]
    assert "line 1 is taken as the header" in notes[0]


def test_labels_are_not_taken_for_more_vertices(path):
    with pytest.raises(InputError, match=r"line 1: a group has one vertex a line.*--groups"):
        read_vertices(path("1,4\n2,4\n"), None, print)


def test_an_encoding_can_be_named(path):
    assert read_vertices(path("Łoś\n", "cp1250"), "cp1250", print) == ["Łoś"]


@pytest.mark.parametrize("line", ['"a,b",ego:c', "a,b;ego:c", "a,b\tego:c", '"a,b", ego:c,'])
def test_pairs(path, line):
    assert read_pairs(path(f"# pairs\n{line}\nd e\n"), None) == [(2, "a,b", "ego:c"), (3, "d", "e")]

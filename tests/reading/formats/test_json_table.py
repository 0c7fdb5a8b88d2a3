import json

import pytest

from stream_app.errors import InputError
from stream_app.reading.raw import source
from tests.reading.outcome import NINE

OBJECTS = [
    {"From": 2**70, "To": ["b", 7], "Timestamp": NINE, "parts": [{"a": "},{"}, {"b": 2}]},
    {"To": "Cy <C@x.org>", "From": "a", "Timestamp": "2025-03-14T09:00:01Z"},
]
ROWS = [(str(2**70), "b", NINE), (str(2**70), "7", NINE), ("a", "c@x.org", NINE + 1)]
FORMS = {
    "lines": lambda objects: "\n\n".join(map(json.dumps, objects)),
    "array": json.dumps,
    "indented": lambda objects: json.dumps(objects, indent=2),
    "jq": lambda objects: "\n".join(json.dumps(one, indent=2) for one in objects),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("chunk", [7, 100, 10**6])
def test_forms_wherever_the_chunks_end(read, monkeypatch, form, chunk):
    monkeypatch.setattr(source, "HEAD_BYTES", 300)
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    assert sorted(read(FORMS[form](OBJECTS * 5), strict=True).rows) == sorted(ROWS * 5)


@pytest.mark.parametrize("content", ["[[1, 2], [3, 4]]", "[1, 2]\n[3, 4]\n"])
def test_rows_may_be_arrays(read, content):
    assert read(content).pairs == [("1", "2"), ("3", "4")]


def test_bad_lines_are_named(read):
    good = '{"from": "a", "to": "b"}\n'
    found = read('b"}\n' + good * 3 + '{"from": {}, "to": "b"}\n{"to": "b"}\n')
    assert (len(found.rows), found.skipped) == (3, 3)
    for fault in ("line 1: not valid JSON", "line 5: the from is an object", "line 6: no sender"):
        assert fault in found.notes


def test_a_bad_item_is_named(read):
    assert "item 2: not an event" in read(json.dumps([OBJECTS[0], 5, OBJECTS[1]])).notes


def test_keys_that_first_appear_late_are_read(read):
    links = '{"sender": "a", "recipient": "b", "op": "link"}\n' * 6000
    found = read(links + '{"sender": "a", "recipient": "b", "time": 5, "op": "delete"}\n')
    assert (found.rows[-1], found.events.delete[-1], found.skipped) == (("a", "b", 5), True, 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(OBJECTS)[:-20], "cut short"),
        ('[{"from": "a", "to": "b"},]', "trailing comma.*near"),
        (json.dumps({"edges": OBJECTS}), "jq '.edges'"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=["cut", "comma", "wrapped", "deep"],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)

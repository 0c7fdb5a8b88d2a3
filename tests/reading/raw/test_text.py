import pytest

from stream_app.errors import InputError
from stream_app.reading.raw import source

TABLE = "from,to\nbjörn,chloé\nchloé,ana\n"
PAIRS = [("björn", "chloé"), ("chloé", "ana")]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    assert read(TABLE.replace("\n", end).encode(encoding), strict=True).pairs == PAIRS


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Иванов Петрова Смирнов Кузнецова Соколов Попова Лебедев Козлова"),
        ("cp932", "さとう すずき たかはし たなか わたなべ いとう 山本 中村"),
    ],
)
def test_a_code_page_is_guessed_aloud(read, encoding, names):
    pairs = [(one, other) for one in names.split() for other in names.split()]
    found = read(("from,to\n" + "\n".join(map(",".join, pairs))).encode(encoding))
    assert found.pairs == pairs
    assert "a guess; see --encoding" in found.notes


def test_the_flag_overrides_the_guess(read):
    assert read("from,to\nčech,b\n".encode("cp1250"), encoding="cp1250").pairs == [("čech", "b")]


def test_a_code_page_that_shows_only_far_into_the_file(read):
    found = read(("from,to\n" + "a,b\n" * 70_000 + "björn,b\n").encode("cp1252"))
    assert found.events.sender[-1].as_py() == "björn"
    assert "further on, the text is in cp1252" in found.notes


def test_a_damaged_byte_costs_one_row(read):
    found = read(TABLE.encode() + b"bj\xf6rn,ana\n")
    assert (found.pairs, found.skipped) == (PAIRS, 1)
    assert "line 4: the sender is not valid in the file's encoding" in found.notes


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_a_chunk_may_end_inside_a_character_or_a_line_end(read, monkeypatch, size):
    monkeypatch.setattr(source, "HEAD_BYTES", 8)
    monkeypatch.setattr(source, "CHUNK_BYTES", size)
    found = read((TABLE + "lone\n").replace("\n", "\r\n").encode())
    assert found.pairs == PAIRS
    assert "line 4" in found.notes


def test_an_overlong_line_is_refused(read):
    with pytest.raises(InputError, match="line 2 is longer than 16 MiB"):
        read(b"a,b\n" + b"x" * (20 << 20))

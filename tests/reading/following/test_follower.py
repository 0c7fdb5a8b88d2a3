import gzip
from contextlib import closing

import pytest

from stream_app.errors import HopwatchError, InputError
from stream_app.reading.following.follower import Follower
from stream_app.reading.following.position_file import PositionFile
from stream_app.reading.options import ReadOptions
from tests.reading.outcome import rows_of


class Feed:
    """A mail log and its follower, which can be restarted from its saved position."""

    def __init__(self, folder, clock):
        self._clock = clock
        self.log, self.notes, self._follower = folder / "mail.log", [], None
        self.log.touch()
        self.file = PositionFile(folder / "positions", self.log, "topic")

    def append(self, data, suffix=""):
        with self.named(suffix).open("ab") as file:
            file.write(data.encode() if isinstance(data, str) else data)

    def named(self, suffix):
        return self.log.with_name("mail.log" + suffix)

    def stop(self):
        if self._follower:
            self._follower.close()
        self._follower = None

    def drain(self):
        if not self._follower:
            self._follower = Follower(self.log, self.file.load(), ReadOptions(), self.notes.append)
        recipients = []
        for pause in (0, 60):
            self._clock.now += pause
            while (events := self._follower.poll()) is not None:
                recipients += [row[1] for row in rows_of(events)]
                self.file.save(self._follower.position)
        return recipients


@pytest.fixture
def feed(tmp_path, clock):
    feed = Feed(tmp_path, clock)
    yield feed
    feed.stop()
    feed.file.close()


def entries(*texts):
    return "".join(f"2025-03-14T09:00:00Z mx postfix/smtp[7]: ABC123: {text}\n" for text in texts)


def mail(recipient):
    return entries("from=<a>", f"to=<{recipient}>", "removed")


def rename(feed):
    feed.log.rename(feed.named(".1"))


def rename_with_date(feed):
    feed.log.rename(feed.named("-20250314"))


def compress(feed):
    feed.append(gzip.compress(feed.log.read_bytes()), ".1.gz")
    feed.log.unlink()


def copy_and_truncate(feed):
    feed.append(feed.log.read_bytes(), ".1")
    feed.log.write_bytes(b"")


def test_only_whole_lines_are_read(feed):
    assert feed.drain() == []
    feed.append(entries("from=<a>", "to=<b>", "to=<carol>")[:-4])
    assert feed.drain() == ["b"]
    feed.append("ol>\n")
    assert feed.drain() == ["carol"]


@pytest.mark.parametrize("rotate", [rename, rename_with_date, compress, copy_and_truncate])
@pytest.mark.parametrize("restart", [False, True])
def test_rotation_loses_and_repeats_nothing(feed, rotate, restart):
    feed.append(mail("old"), ".2")
    feed.append(entries("from=<a>", "to=<b>"))
    assert feed.drain() == ["b"]
    if restart:
        feed.stop()
    feed.append(entries("to=<c>"))
    rotate(feed)
    feed.append(entries("to=<b>", "to=<d>", "removed") + mail("e") * 3)
    assert feed.drain() == ["c", "d", "e", "e", "e"]
    feed.stop()
    assert feed.drain() == []


def test_the_writer_may_go_on_in_the_renamed_file(feed):
    feed.append(mail("b"))
    assert feed.drain() == ["b"]
    rename(feed)
    assert feed.drain() == []
    feed.log.touch()
    assert feed.drain() == []
    feed.append(mail("c"), ".1")
    feed.append(mail("d"))
    assert feed.drain() == ["c", "d"]


def test_several_rotations_while_stopped(feed):
    feed.append(mail("b"))
    feed.drain()
    feed.stop()
    feed.append(gzip.compress((mail("b") + mail("c")).encode()), ".10.gz")
    feed.append(gzip.compress(mail("d").encode()), ".2.gz")
    feed.append(mail("e"), ".1")
    feed.log.write_text(mail("f"))
    assert feed.drain() == ["c", "d", "e", "f"]


def test_a_log_that_is_gone_is_reported(feed):
    feed.append(mail("b"))
    feed.drain()
    feed.log.write_text(mail("c"))
    assert feed.drain() == ["c"]
    assert any("up to line 4 is gone" in note for note in feed.notes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_table_keeps_its_header_and_line_numbers_over_a_restart(feed, encoding):
    feed.append("\ufeffto,from,time\r\n".encode(encoding))
    assert feed.drain() == []
    feed.append("björn,a,1\r\n".encode(encoding))
    assert feed.drain() == ["björn"]
    feed.stop()
    feed.append("bad\r\nworse\r\nc,a,2\r\n".encode(encoding))
    assert feed.drain() == ["c"]
    assert "skipped line 4" in feed.notes[-1]


def test_a_long_backlog_is_not_cut_inside_a_quoted_cell(feed):
    body = "line\n" * 2000
    feed.append("from,body,to\n" + "".join(f'a,"{body}",{row}\n' for row in range(300)))
    assert feed.drain() == list(map(str, range(300)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"a b\n"), "not plain text"),
        ('[{"from": "a", "to": "b"}]\n', "only lines can be followed"),
        ("from,to,time\na,b,soon\n", "rows are bad"),
    ],
    ids=["packed", "array", "misread"],
)
def test_what_cannot_be_followed(feed, content, message):
    feed.append(content)
    with pytest.raises(InputError, match=message):
        feed.drain()


@pytest.mark.parametrize(("stored", "message"), [('{"version": 3}', "newer"), ("{", "damaged")])
def test_a_position_that_cannot_be_trusted_is_refused(feed, stored, message):
    feed.file.path.write_text(stored)
    with pytest.raises(InputError, match=message):
        feed.drain()


def test_one_follower_for_a_log_and_topic(feed):
    with pytest.raises(HopwatchError, match="another hopwatch publish"):
        PositionFile(feed.file.path.parent, feed.log, "topic")
    with closing(PositionFile(feed.file.path.parent, feed.log, "other")) as other:
        assert other.path != feed.file.path

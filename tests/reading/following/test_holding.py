"""Following a mail log gives what reading it whole gives, in time order and soon."""

import random
from contextlib import closing

import pytest

from stream_app.events import Events
from stream_app.reading.following.follower import Follower
from stream_app.reading.following.position import Position
from stream_app.reading.options import ReadOptions
from stream_app.reading.raw import source
from tests.reading.mail.stories import PC, arrival, busy_day, delivery, filtered, message, spelt
from tests.reading.outcome import INPUTS, NINE, read_paths, rows_of

EVE, PAT = "eve@example.org", "pat@far.example"


class Following:
    """Restarts from its saved position whenever the log has grown."""

    def __init__(self, path, clock, **options):
        self.path, self.saved = path, Position().to_json()
        self._clock, self._options = clock, ReadOptions(**options)

    def read(self, data=b"", pauses=()):
        with self.path.open("ab") as file:
            file.write(data.encode() if isinstance(data, str) else data)
        position, batches = Position.from_json(self.saved), []
        with closing(Follower(self.path, position, self._options, lambda _: None)) as follower:
            for pause in (0, *pauses):
                self._clock.now += pause
                batches += iter(follower.poll, None)
        self.saved = position.to_json()
        return Events.concat([batch for batch in batches if len(batch)])


@pytest.fixture
def following(tmp_path, clock):
    return Following(tmp_path / "mail.log", clock, year=2025)


def assert_the_same_in_pieces(following, data, seed):
    cuts = sorted(random.Random(seed).sample(range(len(data)), 6))
    pieces = [data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    found = Events.concat([*map(following.read, pieces), following.read(pauses=[11, 11])])
    whole = read_paths(following.path, year=2025).events
    assert rows_of(found) == rows_of(whole) != []
    assert found.full_mail().to_pylist() == whole.mail.to_pylist()


@pytest.mark.parametrize("seed", range(4))
def test_where_a_busy_log_is_cut_changes_nothing(following, monkeypatch, seed):
    # A file is traced in bulk and a followed log line by line, so this also compares those two.
    monkeypatch.setattr(source, "HEAD_BYTES", 20_000)
    monkeypatch.setattr(source, "CHUNK_BYTES", 30_000)
    assert_the_same_in_pieces(following, busy_day(seed).encode(), seed)


@pytest.mark.parametrize(
    "name", ["docker-json.log", "exim-mainlog.log", "journal-header.log", "sendmail.log"]
)
def test_every_kind_of_log_can_be_followed(following, name):
    assert_the_same_in_pieces(following, (INPUTS / "mail" / name).read_bytes(), 0)


def test_a_quiet_server_is_seen_within_two_seconds(following):
    assert len(following.read(spelt(message("AAAAA1", EVE, [PAT], login=EVE)), [2])) == 1


def test_a_slow_delivery_holds_others_back_for_ten_seconds_and_then_comes_late(following):
    lines = arrival("AAAAA1", EVE, login=EVE) + message("AAAAA2", EVE, [PAT], 1, login=EVE)
    assert len(following.read(spelt(lines), [9])) == 0
    assert Position.from_json(following.saved).earliest_held == (NINE + 1) * 10**6
    assert rows_of(following.read(pauses=[10])) == [(EVE, PAT, NINE + 1)]
    assert rows_of(following.read(spelt(delivery("AAAAA1", PAT, 30)))) == [(EVE, PAT, NINE)]


@pytest.mark.parametrize("id", [EVE, PAT, f"client:{PC}"])
def test_what_is_forgotten_is_nowhere_in_the_position(following, id):
    lines = message("AAAAA1", PAT, [EVE]) + message("AAAAA2", EVE, [PAT], 1, login="eve")
    lines += filtered(["BBBBB1", "BBBBB2"], EVE, ["Pat+x@far.example"], 1, login=EVE)[:-2]
    following.read(spelt(lines + message("AAAAA3", "ana@example.org", [PAT], 2, login="ana")))
    position, trace = Position.from_json(following.saved), id.removeprefix("client:")[:3].encode()
    trace = PC.encode() if id.startswith("client:") else b'"' + trace
    assert trace in position.to_json().lower()
    position.forget([id])
    following.saved = position.to_json()
    assert trace not in following.saved.lower()
    assert id not in {end for row in rows_of(following.read(pauses=[11])) for end in row}


@pytest.mark.parametrize("header", ["", f"2025.1.{EVE}"])
def test_nor_in_what_links_it_to_a_filters_copy(following, header):
    lines = arrival("AAAAA1", EVE, login=EVE, header=header)
    following.read(spelt(lines + delivery("AAAAA1", PAT, relay="spamassassin")))
    position = Position.from_json(following.saved)
    position.forget([EVE])
    assert EVE.encode() not in position.to_json()


def test_the_position_knows_the_domains_that_the_reader_found(following):
    following.read(spelt(message("AAAAA1", PAT, [EVE])))
    position = Position.from_json(following.saved)
    assert position.local_domains() == ("example.org",)


def test_a_position_of_the_first_release_goes_on(following):
    """That release had read up to the first of this message's six deliveries."""
    following.saved = (INPUTS / "position-1.json").read_bytes()
    found = following.read((INPUTS / "same/postfix.log").read_bytes(), [11])
    whole = read_paths(following.path).rows
    assert [row[:2] for row in rows_of(found)] == [row[:2] for row in whole[6:]]
    assert rows_of(found)[0][2] == pytest.approx(whole[6][2], abs=1)


def test_a_followed_log_says_when_much_is_left_out(tmp_path):
    log, notes = tmp_path / "mail.log", []
    log.write_text(spelt([line for n in range(120) for line in delivery(f"AAA{n:03}", PAT)]))
    with closing(Follower(log, Position(), ReadOptions(), notes.append)) as follower:
        assert not any(map(len, iter(follower.poll, None)))
    assert sum("whose sender is in an earlier log (120)" in note for note in notes) == 1

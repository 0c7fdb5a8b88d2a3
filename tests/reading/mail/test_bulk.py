"""Tracing in bulk gives what tracing line by line gives, even of a damaged log."""

import random

import pytest

from stream_app.reading.mail import answers, log
from stream_app.reading.raw import source
from tests.reading.mail.stories import (
    FILTER,
    LOCAL,
    arrival,
    busy_day,
    delivery,
    filtered,
    message,
    refusal,
    removal,
    spelt,
    through_filters,
)


def damaged(text, seed):
    """Some lines are lost, repeated or out of place."""
    chance, lines = random.Random(seed), text.splitlines(keepends=True)
    for _ in range(seed % 4 * 15):
        at = chance.randrange(len(lines) - 9)
        lines.insert(at + chance.randrange(9), chance.choice([lines.pop, lines.__getitem__])(at))
        del lines[chance.randrange(len(lines))]
    return "".join(lines)


def assert_same_without_bulk(read, monkeypatch, content):
    fast = read(content)
    monkeypatch.setattr(log, "_bulk_of", lambda _: None)
    slow = read(content)
    assert (fast.rows, fast.mail) == (slow.rows, slow.mail)
    assert (fast.notes, fast.left_out) == (slow.notes, slow.left_out)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("story", [busy_day, through_filters])
def test_bulk_changes_nothing(read, monkeypatch, story, seed):
    monkeypatch.setattr(source, "HEAD_BYTES", 40_000)
    content, asked = damaged(story(seed, 200), seed), []

    def counting(found, site):
        asked.extend(found.line)
        return answers.Answers(found, site)

    monkeypatch.setattr(log, "Answers", counting)
    assert_same_without_bulk(read, monkeypatch, content)
    assert len(asked) > 20


EVE, PAT = "eve@example.org", "pat@far.example"
PIPED = filtered(["AAAAA1", "AAAAA2"], EVE, [PAT], 1, piped=True, login=EVE)
ODD = {
    "an id used twice": message("AAAAA1", EVE, [PAT], header="first") + PIPED,
    "a space after the Message-ID": [PIPED[0], (*PIPED[1][:2], PIPED[1][2] + " "), *PIPED[2:]],
    "deleted from the queue": [*arrival("AAAAA1", EVE), (1, "postsuper", "AAAAA1: removed")],
    "a refusal that waits": [
        *arrival("AAAAA1", EVE, login=EVE),
        *refusal(PAT, PAT, 1, pid=9),
        *arrival("AAAAA2", EVE, 9, client=LOCAL, header="AAAAA1", pid=8),
        *delivery("AAAAA1", PAT, 9.2, relay=FILTER, reply="250 queued as AAAAA2"),
        *removal("AAAAA1", 9.2),
        *delivery("AAAAA2", PAT, 11.5, status="bounced", dsn="5.1.1"),
        *removal("AAAAA2", 11.5),
    ],
}


@pytest.mark.parametrize("case", ODD)
def test_nor_in_odd_cases(read, monkeypatch, case):
    visits = [(at, f"smtpd[{pid}]", "connect from pc[::1]") for at in (-1, 99) for pid in (7, 8)]
    content = spelt(ODD[case] + visits + message("BBBBB1", EVE, [PAT], 50, uid=33))
    assert_same_without_bulk(read, monkeypatch, content)

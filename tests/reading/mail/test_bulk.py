"""Tracing in bulk gives what tracing line by line gives, even of a damaged log."""

import random

import pytest

from stream_app.reading.mail import answers, log
from stream_app.reading.raw import source
from tests.reading.mail.stories import busy_day, through_filters


def damaged(text, seed):
    """Some lines are lost, repeated or out of place."""
    chance, lines = random.Random(seed), text.splitlines(keepends=True)
    for _ in range(seed % 4 * 15):
        at = chance.randrange(len(lines) - 9)
        lines.insert(at + chance.randrange(9), chance.choice([lines.pop, lines.__getitem__])(at))
        del lines[chance.randrange(len(lines))]
    return "".join(lines)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("story", [busy_day, through_filters])
def test_bulk_changes_nothing(read, monkeypatch, story, seed):
    monkeypatch.setattr(source, "HEAD_BYTES", 40_000)
    content, asked = damaged(story(seed, 200), seed), []

    def counting(found, site):
        asked.extend(found.line)
        return answers.Answers(found, site)

    monkeypatch.setattr(log, "Answers", counting)
    fast = read(content)
    monkeypatch.setattr(log, "_bulk_of", lambda _: None)
    slow = read(content)
    assert len(asked) > 20
    assert (fast.rows, fast.mail) == (slow.rows, slow.mail)
    assert (fast.notes, fast.left_out) == (slow.notes, slow.left_out)

"""The stored graph tells the policy service what the stage itself will decide."""

import random
from contextlib import closing

import pytest

from sketches.graph.hashing import keys_of_ids
from stream_app.graph.stored import StoredGraph
from stream_app.local.replay import replaying
from stream_app.spam import headroom as stored
from stream_app.spam.headroom import Pardon, headroom, strangers
from stream_app.stores.folder import FolderStore
from tests.spam.mailing import (
    BLAST,
    DAY,
    EVE,
    HOUR,
    NEWS,
    WEEK,
    at,
    brief,
    events_of,
    fresh,
    received,
    sent,
    site,
)


class Server:
    """Restarts for every step, and is told of the releases anew."""

    def __init__(self, folder, **chosen):
        self.folder, self.settings, self.pardons = folder, site(**chosen), {}

    def take(self, rows):
        with replaying(self.settings, self.folder) as replay:
            replay.partition.spam.pardons = self.pardons
            replay.feed([events_of(rows)])
            replay.finish()
        return brief(replay.alerts)

    def read(self, question):
        with closing(FolderStore(self.folder)) as store:
            return question(StoredGraph(store, self.settings))

    def headroom(self, sender, time):
        pardon = self.pardons.get(sender)
        return self.read(lambda graph: headroom(graph, sender, at(time), pardon, self.settings))


def test_used_counts_the_days_strangers_only(tmp_path):
    server, [asker, friend, new] = Server(tmp_path), fresh(3)
    server.take(received(EVE, [asker], 0) + sent(EVE, [asker, friend, NEWS, *fresh(2)], 1, HOUR))
    assert [server.headroom(EVE, hours * HOUR) for hours in (5, 25, 28)] == [
        (50, 3),
        (50, 2),
        (50, 0),
    ]
    assert server.headroom(NEWS, 0) == (50, 0)
    found = server.read(lambda graph: strangers(graph, EVE, keys_of_ids([asker, friend, new])))
    assert found.tolist() == [False, False, True]


@pytest.mark.parametrize("seed", range(6))
def test_the_stage_blocks_exactly_past_the_headroom(tmp_path, seed):
    rng, server, time = random.Random(seed), Server(tmp_path, warm_up=DAY), 0
    past = []
    for size in (rng.choice([5, 40]), 8, 12, rng.choice([15, 22]), 24):
        past += sent(EVE, fresh(size), time, 200)
        time += rng.choice([20 * HOUR, DAY, 2 * DAY])
    assert all(level == "warn" for level, _, _ in server.take(past))
    limit, used = server.headroom(EVE, time)
    assert all(
        level == "warn" for level, _, _ in server.take(sent(EVE, fresh(limit - used), time, 0))
    )
    assert server.headroom(EVE, time) == (limit, limit)
    assert server.take(sent(EVE, fresh(1), time + 0.001)) == [("block", "strangers", limit + 1)]


def test_nobody_has_a_limit_in_the_warm_up_and_its_mail_counts_after_it(tmp_path):
    server = Server(tmp_path, warm_up=2 * HOUR)
    server.take(sent(NEWS, fresh(1000), 0))
    assert server.headroom(NEWS, HOUR) is None
    assert server.headroom(NEWS, 3 * HOUR) == (2000, 1000)


def test_a_row_lasts_only_while_it_says_something(tmp_path):
    server = Server(tmp_path, warm_up=HOUR)
    with replaying(server.settings, tmp_path) as replay:
        replay.feed([events_of(sent(NEWS, fresh(99), 0) + sent(EVE, fresh(3), 0))])
        replay.finish()
    with replaying(server.settings, tmp_path) as replay:
        replay.feed(events_of(sent("a", ["b"] * 9, day * DAY)) for day in range(1, 6))
    [rows] = server.read(lambda graph: list(graph.store.scan(0, stored.TABLE)))
    assert (len(rows), server.headroom(NEWS, WEEK)) == (1, (198, 0))


@pytest.mark.parametrize("is_late", [False, True], ids=["after the mail", "before the mail"])
def test_after_a_release_only_a_new_theft_blocks(tmp_path, is_late):
    server, victims = Server(tmp_path), fresh(200)
    assert server.take(sent(EVE, victims[: 100 if is_late else 200], 0)) == BLAST
    server.pardons = {EVE: Pardon(at(300), not_spam=False)}
    assert server.headroom(EVE, 301) == (50, 0)
    assert server.take(sent(EVE, victims[100:], 100) if is_late else []) == []
    assert all(level == "warn" for level, _, _ in server.take(sent(EVE, victims, HOUR)))
    assert server.headroom(EVE, 2 * HOUR) == (50, 0)
    assert server.take(sent(EVE, fresh(60), 2 * HOUR))[-1] == BLAST[-1]
    assert server.take(sent(EVE, fresh(60), 3 * HOUR)) == []
    assert server.take(sent(EVE, fresh(60), WEEK)) == BLAST


def test_a_release_leaves_what_was_learnt_since_an_old_warning(tmp_path):
    server = Server(tmp_path)
    assert server.take(sent(NEWS, fresh(30), 0, 90)) == [("warn", "strangers", 26)]
    for week, size in enumerate((20, 30, 45, 60), 1):
        assert server.take(sent(NEWS, fresh(size), week * WEEK, 90)) == []
    server.pardons = {NEWS: Pardon(at(5 * WEEK), not_spam=False)}
    assert server.take(sent(NEWS, fresh(80), 6 * WEEK, 90)) == []


def test_what_is_tried_under_a_block_raises_no_limit(tmp_path):
    server = Server(tmp_path)
    assert server.take(sent(EVE, fresh(60), 0)) == BLAST
    for day, size in enumerate((25, 37, 55), 2):
        server.take(sent(EVE, fresh(size), day * DAY, 90))
    server.pardons = {EVE: Pardon(at(10 * DAY), not_spam=False, blocked=at(50))}
    assert server.take(sent(EVE, fresh(60), 11 * DAY, 90))[-1] == BLAST[-1]


def test_a_theft_that_outruns_the_news_of_a_release_is_blocked(tmp_path):
    server = Server(tmp_path)
    assert server.take(sent(EVE, fresh(200), 0)) == BLAST
    server.pardons = {EVE: Pardon(at(99.5), not_spam=False)}
    assert server.take(sent(NEWS, [EVE], 300))[-1] == BLAST[-1]


@pytest.mark.parametrize("release", [300, 3 * DAY])
def test_not_spam_teaches_the_size_of_the_run(tmp_path, release):
    server, readers = Server(tmp_path), fresh(200)
    assert server.take(sent(NEWS, readers, 0)) == BLAST
    server.pardons = {NEWS: Pardon(at(release), not_spam=True)}
    assert server.headroom(NEWS, release) == (400, 0)
    assert server.take(sent(NEWS, readers, release + 1)) == []
    assert server.headroom(NEWS, release + HOUR) == (400, 0)
    assert server.take(sent(NEWS, fresh(250), WEEK)) == []
    assert server.take(sent(NEWS, fresh(900), 2 * WEEK))[-1] == ("block", "strangers", 501)

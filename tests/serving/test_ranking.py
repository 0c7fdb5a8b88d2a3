"""The harmonic ranking of a running worker, and the refresher beside a state folder."""

import asyncio
import time
from contextlib import closing, suppress

import networkx as nx
import pytest

from rig.pipeline import records_of, running
from rig.streams import messages, random_stream, rows_of
from rig.waiting import wait_until
from stream_app.graph.manifest import manifest_of
from stream_app.graph.stored import StoredGraph
from stream_app.local.replay import Replay
from stream_app.queries import harmonic, rankings
from stream_app.serving import ranking
from stream_app.serving.meters import Meters
from stream_app.settings import Settings
from stream_app.stores.folder import FolderStore
from tests.sketches.graphs import graph_of

PATH = messages(("a", "b", 0), ("b", "c", 1), ("c", "d", 2), ("d", "e", 3), ("e", "f", 4))


class InFolder:
    """A runner that checkpoints when it is told to."""

    def __init__(self, folder):
        self.folder, self.meters, self.replay = folder, Meters(), Replay(Settings(top=3))
        self.settings, self.partition = self.replay.settings, self.replay.partition

    @property
    def graph(self):
        return StoredGraph(FolderStore(self.folder), self.settings)

    def partitions(self):
        return {0: self.partition}

    def store(self, *batches):
        self.replay.feed(batches)
        self.replay.finish()
        with closing(FolderStore(self.folder)) as store, store.claimed():
            store.commit(manifest_of(self.settings), self.partition.changes())

    def refreshed(self):
        ranking.refresh(self, self.partition)
        self.store()
        return rankings.as_kept(self.graph, 3)


@pytest.fixture
def runner(tmp_path):
    runner = InFolder(tmp_path)
    runner.store(PATH)
    return runner


def test_a_worker_publishes_the_true_ranking_and_follows_the_graph(settings, tmp_path):
    events = random_stream(seed=3, people=300, count=200)
    with running(settings, tmp_path) as pipeline:
        pipeline.start()
        for done, stop in ((0, len(events) // 2), (len(events) // 2, len(events))):
            pipeline.send([b"\n".join(records_of(events[done:stop]))])
            latest = pipeline.rest()["last_time"]

            def current(latest=latest):
                last = pipeline.read(pipeline.topics.top)[-1]
                return last["harmonic_time"] == latest and last

            true = nx.harmonic_centrality(graph_of([r[:2] for r in rows_of(events[:stop])], False))
            best = sorted(true.values(), reverse=True)[:10]
            wait_until(
                lambda best=best: (
                    (last := current())
                    and [entry["score"] for entry in last["harmonic"]] == pytest.approx(best)
                ),
                explain=pipeline.logs,
            )
        assert [true[entry["vertex"]] for entry in current()["harmonic"]] == pytest.approx(best)
        assert pipeline.ask("query", "top") == current()


def test_it_searches_again_only_when_the_graph_has_changed(runner):
    assert rankings.as_kept(runner.graph, 3)["harmonic"] == []
    first, row = runner.refreshed(), runner.partition.harmonic
    assert first["harmonic"][0] == {"vertex": "c", "score": pytest.approx(3 + 1 / 3)}
    assert runner.refreshed() == first
    assert runner.partition.harmonic is row

    swap = messages(("b", "c", 4), ("f", "a", 4))
    swap.delete[0] = True
    runner.store(swap)
    assert rankings.completed(runner.graph, 3)["harmonic"] == first["harmonic"]
    current = rankings.completed(runner.graph, 3, current=True)
    assert [entry["vertex"] for entry in current["harmonic"][:2]] == ["e", "f"]
    assert runner.refreshed() == current


@pytest.mark.parametrize(("limit", "words"), [("MOST_EDGES", "6 edges"), ("MOST_VERTICES", "7 v")])
def test_a_graph_that_outgrows_it_loses_it_and_says_why(runner, monkeypatch, limit, words):
    monkeypatch.setattr(harmonic, limit, int(words[0]) - 1)
    assert runner.refreshed()["harmonic"]
    runner.store(messages(("f", "g", 5)))
    for answer in (runner.refreshed(), rankings.completed(runner.graph, 500)):
        assert (answer["harmonic"], answer["harmonic_time"]) == ([], None)
    assert words in harmonic.left_out(runner.graph.counts())


def test_a_search_that_a_rebuild_overtakes_is_thrown_away(runner, monkeypatch):
    def overtaken(*arguments, search=harmonic.search):
        found = search(*arguments)
        runner.partition.rebuild(1)
        return found

    monkeypatch.setattr(harmonic, "search", overtaken)
    assert runner.refreshed()["harmonic"] == []


def test_a_search_ends_when_the_graph_outgrows_it(runner, monkeypatch):
    pauses = []

    def outgrow():
        pauses.append(monkeypatch.setattr(harmonic, "MOST_EDGES", 1))

    ranking.refresh(runner, runner.partition, outgrow)
    assert (len(pauses), runner.partition.harmonic) == (1, None)


@pytest.mark.parametrize("is_busy", [False, True])
def test_it_rests_between_its_reads_only_while_events_arrive(runner, monkeypatch, is_busy):
    rests, counts = [], runner.partition.counts

    def dear(runner, partition, pause):
        for _ in range(3):
            began = time.thread_time()
            while time.thread_time() - began < 0.01:
                pass
            counts.events += is_busy
            pause()

    def rest(seconds):
        rests.append(seconds)
        counts.events += 1

    counts.unfinished = 0
    monkeypatch.setattr(ranking, "refresh", dear)
    monkeypatch.setattr(time, "sleep", rest)
    left = ranking._paced_refresh(runner, runner.partition)
    assert sum(rests) + left >= 0.3
    assert sum(rests) >= 0.3 if is_busy else not rests


def test_it_rests_nine_times_as_long_as_it_works(runner, monkeypatch):
    worked, rests, changes = [], [], []

    def dear(*arguments, refresh=ranking.refresh):
        began = time.thread_time()
        refresh(*arguments)
        while time.thread_time() - began < 0.1:
            pass
        worked.append(time.thread_time() - began)

    async def rest(seconds):
        rests.append(seconds)
        if len(rests) == 2:
            raise asyncio.CancelledError

    monkeypatch.setattr(ranking, "refresh", dear)
    monkeypatch.setattr(asyncio, "sleep", rest)
    with suppress(asyncio.CancelledError):
        asyncio.run(ranking.refresh_harmonic(runner, lambda: changes.append(len(rests))))
    assert all(rested >= 9 * spent for rested, spent in zip(rests, worked, strict=True))
    assert changes == [0]

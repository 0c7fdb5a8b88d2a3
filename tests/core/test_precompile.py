"""A live runner compiles nothing once it is ready. It takes a fresh process to see that."""

import dataclasses
import gc
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

from sketches.graph.hashing import keys_of_ids
from stream_app.clock import DAY, SECOND
from stream_app.core.partition import Partition
from stream_app.core.precompile import compile_kernels
from stream_app.demo.traffic import generate_traffic
from stream_app.events import Direction, Events, Mail
from stream_app.graph.manifest import manifest_of
from stream_app.graph.resident import ResidentGraph
from stream_app.graph.stored import open_graph
from stream_app.settings import Settings
from stream_app.spam.headroom import Pardon, headroom, strangers
from stream_app.spam.sides import is_inside
from stream_app.stores.folder import FolderStore
from stream_app.stores.tables import Saved
from stream_app.worker.precompile import compile_worker
from tests.worker.shuffle import Shuffle

THIEF = "thief@example.org"


def signatures():
    kernels = [one for one in gc.get_objects() if issubclass(type(one), Dispatcher)]
    return {(one.py_func.__module__, one.__name__, s) for one in kernels for s in one.signatures}


def run_live(folder, redis_url):
    settings = Settings(
        warm_up=0, keep=4 * DAY / SECOND, partitions=1, local_domain=("example.org",)
    )
    compile_kernels(settings)
    ready = signatures()

    mail = generate_traffic(people=100, days=8).events
    end = int(mail.time[-1])
    rows = [(THIEF, f"{number}@example.net", end + number) for number in range(3000)]
    blast = Events.of(rows, [Mail("192.0.2.7", "4X", direction=Direction.OUT)] * len(rows))
    levels = set()
    for events in (mail[:2000], mail[2000:], blast):
        store = FolderStore(folder)
        partition = Partition(settings, 0, Saved(store, 0))
        partition.hold(events)
        partition.advance(int(events.time[-1]) + 1)
        for alerts in partition.judge(ResidentGraph(partition.index), partition.counts.watermark):
            levels |= {alert["level"] for alert in alerts}
        list(partition.balls.flush())
        store.commit(manifest_of(settings), partition.changes())
    assert "block" in levels
    with open_graph(settings, folder) as graph:
        headroom(graph, THIEF, end, None, settings)
        strangers(graph, THIEF, keys_of_ids(["1@example.net"]))
    is_inside("1@example.net", THIEF, settings.local_domain)
    partition.spam.pardons = {THIEF: Pardon(end + DAY, not_spam=True)}
    partition.forget(["1@example.net"])
    partition.changes()
    assert not (late := signatures() - ready), late

    settings = dataclasses.replace(settings, partitions=3, redis=redis_url, prefix=folder.name)
    compile_worker(settings)
    ready = signatures()
    Shuffle(settings, [Events.concat([mail[-500:], blast[:200]])], seed=0).run()
    assert not (late := signatures() - ready), late


@pytest.mark.system
def test_no_kernel_is_left_for_live_traffic(tmp_path, redis_url):
    command = [sys.executable, "-m", "tests.core.test_precompile", tmp_path, redis_url]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    run_live(Path(sys.argv[1]), sys.argv[2])

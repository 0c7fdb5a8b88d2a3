"""Compile the kernels, or load them from numba's cache, before real traffic has to wait."""

import dataclasses
from itertools import chain

import numpy as np

from sketches.graph.arrays import Ragged
from stream_app.clock import SECOND
from stream_app.core.partition import Partition
from stream_app.events import Events
from stream_app.graph import buckets
from stream_app.graph.resident import ResidentGraph
from stream_app.settings import Settings


def compile_kernels(settings: Settings) -> None:
    """Run a burst through the stages. The Docker image does so as it is built."""
    settings = dataclasses.replace(settings, threshold=2, rule="rate", warm_up=0, exempt=())
    events = Events.of(("a", str(number), number * SECOND) for number in range(20))
    whole = Partition(dataclasses.replace(settings, partitions=1), 0, None)
    whole.hold(events)
    whole.advance(2**62)
    for _ in chain(whole.judge(ResidentGraph(whole.index), 2**62), whole.balls.flush()):
        pass

    halves = [Partition(dataclasses.replace(settings, partitions=2), part, None) for part in (0, 1)]
    for partition in halves:
        partition.hold(events)
        partition.advance(2**62)
        for part, merges in partition.balls.outgoing().items():
            halves[part].balls.receive(merges)
        partition.changes()

    # Only a graph that is read from a store looks edges up in buckets.
    bucket = Ragged.from_bytes([bytes(24)], np.int64)
    buckets.look_up(bucket, np.zeros(1, np.int64), np.zeros(1, np.uint64))


if __name__ == "__main__":
    compile_kernels(Settings())

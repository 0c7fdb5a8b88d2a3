"""Keep the harmonic ranking up, in the background of whichever runner holds partition 0."""

import asyncio
import time
from collections.abc import Callable

from sketches.balls.centrality import compile_search
from stream_app.core.partition import Partition
from stream_app.queries import harmonic
from stream_app.serving.runner import Runner
from stream_app.serving.threads import yielding_thread

_SHARE = 0.08
"""Of a core's time: under a tenth, with room for storing and publishing the result."""

_PAUSE = 0.5


async def refresh_harmonic(runner: Runner, changed: Callable[[], None]) -> None:
    """`changed` is called on the event loop when partition 0 has a ranking to checkpoint.

    A search reads the store on a thread of its own, in kernels that let go of the GIL, so the
    stages never wait for it.
    """
    loop, thread = asyncio.get_running_loop(), yielding_thread("ranking", 5)
    await loop.run_in_executor(thread, compile_search)  # or it would earn a rest of minutes
    while True:
        seconds = 0.0
        if partition := runner.partitions().get(0):
            before = partition.harmonic
            seconds = await loop.run_in_executor(thread, _timed_refresh, runner, partition)
            if partition.harmonic != before:
                changed()
        await asyncio.sleep(max(_PAUSE, seconds / _SHARE - seconds))


def refresh(runner: Runner, partition: Partition) -> None:
    """Bring the ranking that partition 0 holds up to the stored graph."""
    generation, counts = partition.counts.generation, harmonic.counts_of(runner.graph)
    if harmonic.left_out(counts):
        partition.harmonic = None
        return
    # Until every partition has stored a rebuild, the graph may name someone who is forgotten.
    if any(c.generation != generation for c in counts):
        return
    length, row = harmonic.length_for(runner.settings.top), partition.harmonic
    if row:
        held = harmonic.Harmonic.unpacked(row)
        if (held.length, held.stamp) == (length, harmonic.Stamp.of(counts)):
            return
    elif not any(c.edges for c in counts):
        return
    partition.harmonic = harmonic.search(runner.graph, length).packed()
    if partition.counts.generation != generation:
        partition.harmonic = None


def _timed_refresh(runner: Runner, partition: Partition) -> float:
    """In the thread's own time: a wait for Redis takes nothing from the stages."""
    began = time.thread_time()
    refresh(runner, partition)
    seconds = time.thread_time() - began
    runner.meters.stage_seconds.labels("ranking").observe(seconds)
    return seconds

"""Keep the harmonic ranking up, in the background of whichever runner holds partition 0."""

import asyncio
import time
from collections.abc import Callable

from sketches.balls.centrality import compile_search
from stream_app.core.pacing import IDLE
from stream_app.core.partition import Partition
from stream_app.queries import harmonic
from stream_app.serving.runner import Runner
from stream_app.serving.threads import yielding_thread

_SHARE = 0.07
"""Of a core's time: under a tenth, with room for storing and publishing the result."""

_PAUSE = 0.5


class _OvertakenError(Exception):
    """The graph has been made anew, or become too large, while it was read."""


async def refresh_harmonic(runner: Runner, changed: Callable[[], None], nice: int = 0) -> None:
    """`changed` is called on the event loop when partition 0 has a ranking to checkpoint.

    A search has a thread of its own, which should be as `nice` as the stages' is: if it were
    more, it would be set aside while it holds the GIL.
    """
    loop, thread = asyncio.get_running_loop(), yielding_thread("ranking", nice)
    await loop.run_in_executor(thread, compile_search)  # or it would earn a rest of minutes
    while True:
        rest = 0.0
        if partition := runner.partitions().get(0):
            before = partition.harmonic
            rest = await loop.run_in_executor(thread, _paced_refresh, runner, partition)
            if partition.harmonic != before:
                changed()
        await asyncio.sleep(max(_PAUSE, rest))


def refresh(runner: Runner, partition: Partition, pause: Callable[[], None] = lambda: None) -> None:
    """Bring the ranking that partition 0 holds up to the stored graph."""
    generation, counts = partition.counts.generation, runner.graph.counts()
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

    def go_on() -> None:
        pause()
        if partition.counts.generation != generation or harmonic.left_out(runner.graph.counts()):
            raise _OvertakenError

    try:
        partition.harmonic = harmonic.search(runner.graph, length, go_on).packed()
    except _OvertakenError:
        partition.harmonic = None
    if partition.counts.generation != generation:
        partition.harmonic = None


def _paced_refresh(runner: Runner, partition: Partition) -> float:
    """Returns the rest that is still due.

    Reading holds the GIL, and would crowd the stages if done in one go. So while they work, it
    rests after each piece. Its work is in the thread's own time: a wait for Redis is none.
    """
    began, rested, events = time.thread_time(), 0.0, partition.counts.events

    def due() -> float:
        return (time.thread_time() - began) * (1 / _SHARE - 1) - rested

    def pause() -> None:
        nonlocal rested, events
        counts = partition.counts
        while (events != counts.events or counts.unfinished) and (rest := due()) > 0.01:
            events, rest = counts.events, min(rest, IDLE)
            time.sleep(rest)
            rested += rest

    refresh(runner, partition, pause)
    runner.meters.stage_seconds.labels("ranking").observe(time.thread_time() - began)
    return due()

"""What a worker looks at by the clock, because no record will tell it."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from aiokafka import TopicPartition

from stream_app.spam.exemptions import Exemptions
from stream_app.worker.engine import Engine, Owned
from stream_app.worker.intake import Intake
from stream_app.worker.offsets import spans_of
from stream_app.worker.share import Moment


async def pass_quiet_sources(engine: Engine, intake: Intake, wake: Callable[[], None]) -> None:
    """Stop waiting for input partitions that have had nothing for a grace period."""
    grace = engine.settings.grace
    moments: deque[tuple[float, dict[Owned, Moment]]] = deque()
    while True:
        await asyncio.sleep(grace / 5)
        now, earlier = time.monotonic(), {}
        moments.append((now, {owned: owned.share.moment for owned in engine.owned.values()}))
        while moments[0][0] <= now - grace:
            earlier = moments.popleft()[1]
        waiting = {owned: moment for owned, moment in earlier.items() if owned.share.waiting()}
        if waiting:
            await _pass_quiet(engine, waiting, await intake.ends())
            wake()


async def _pass_quiet(engine: Engine, waiting: dict[Owned, Moment], ends: dict[int, int]) -> None:
    def work() -> None:
        for owned, moment in waiting.items():
            owned.share.pass_quiet(moment, ends)

    await engine.run("index", work)


async def follow_watermark(engine: Engine, wake: Callable[[], None]) -> None:
    """Checks and intake both wait for the other partitions' checkpoints."""
    while True:
        await asyncio.to_thread(engine.graph.refresh)
        wake()
        await asyncio.sleep(0.02 if engine.verdicts_wait else 0.1)


async def follow_exemptions(engine: Engine) -> None:
    known = None
    while True:
        rules = await asyncio.to_thread(engine.outages.redis, "exempting", engine.store.exempt)
        if rules != known:
            engine.exempt, known = Exemptions([*engine.settings.exempt, *rules]), rules
        await asyncio.sleep(0.5)


async def follow_input(engine: Engine, intake: Intake) -> None:
    """Apart from anything that reads Redis: while that is down, the lag goes on growing."""
    while True:
        sources = [TopicPartition(engine.topics.edges, n) for n in range(engine.sources)]
        engine.spans = dict(enumerate(await spans_of(intake.consumer, sources, engine.outages)))
        await asyncio.sleep(1)

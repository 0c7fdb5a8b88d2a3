"""The owner of partition 0 joins the partitions' rankings, and publishes each change."""

import asyncio
import json

from stream_app.graph.progress import Published, ranking_digest
from stream_app.queries import rankings
from stream_app.serving.ranking import refresh_harmonic
from stream_app.stores.redis import FencedError
from stream_app.worker.engine import Engine, Owned
from stream_app.worker.outbox import Record
from stream_app.worker.upkeep import look

_PAUSE = 0.2


async def publish_rankings(engine: Engine) -> None:
    def changed() -> None:
        if owned := engine.owned.get(0):
            owned.share.dirty = True

    await asyncio.gather(_publish(engine), refresh_harmonic(engine, changed))


async def _publish(engine: Engine) -> None:
    """A new owner cannot know what its forerunner sent last, and so begins by sending."""
    sent: object = None
    rest = 0.0
    while True:
        await asyncio.sleep(max(rest, _PAUSE))
        if owned := engine.owned.get(0):
            ranking, rest = await look(lambda: rankings.as_kept(engine.graph, engine.settings.top))
            news = owned.lease, ranking["top"], ranking["harmonic"], ranking["harmonic_time"]
            # An empty ranking is news only if it replaces one.
            if news != sent and (ranking["top"] or owned.share.cursor.ranking.digest):
                await _send(engine, owned, ranking)
                sent = news


async def _send(engine: Engine, owned: Owned, ranking: rankings.Ranking) -> None:
    try:
        # A worker that was frozen must not send an old ranking after its successor's.
        await asyncio.to_thread(engine.outages.redis, "ranking", owned.lease.verify)
    except FencedError as error:
        engine.lose(owned, error)
        return
    await engine.outbox.send([Record(engine.topics.top, 0, json.dumps(ranking).encode(), b"top")])
    # Of `top` alone, since `at_rest` waits for that and not for the harmonic ranking.
    published = Published(engine.settings.top, ranking_digest(ranking["top"]))
    if published != owned.share.cursor.ranking:
        owned.share.cursor.ranking = published
        owned.share.dirty = True

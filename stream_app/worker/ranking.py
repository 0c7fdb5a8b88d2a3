"""The owner of partition 0 joins the partitions' rankings, and publishes each change."""

import asyncio
import json

from stream_app.graph.progress import Published, ranking_digest
from stream_app.queries import answers
from stream_app.worker.engine import Engine
from stream_app.worker.outbox import Record

_PAUSE = 0.2


async def publish_rankings(engine: Engine) -> None:
    length = engine.settings.top
    while True:
        await asyncio.sleep(_PAUSE)
        if owned := engine.owned.get(0):
            ranking = await asyncio.to_thread(answers.top, engine.graph, length)
            published = Published(length, ranking_digest(ranking["top"]))
            if ranking["top"] and published != owned.share.cursor.ranking:
                value = json.dumps(ranking).encode()
                await engine.outbox.send([Record(engine.topics.top, 0, value, b"top")])
                owned.share.cursor.ranking = published
                owned.share.dirty = True

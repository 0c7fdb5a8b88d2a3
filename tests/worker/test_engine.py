import asyncio
import contextlib
import gc
import weakref

from stream_app.stores.redis import RedisStore
from stream_app.worker.engine import Engine


def test_a_lost_partition_is_freed(settings):
    async def lose_two():
        engine = Engine(settings, RedisStore(settings))
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(engine.outbox.producer.stop)
            stack.callback(asyncio.create_task(engine.recover()).cancel)
            engine.assign({0, 1, 2, 3})
            while engine.recovering:
                await asyncio.sleep(0.01)
            shares = [weakref.ref(engine.owned[part].share) for part in range(4)]
            engine.assign({0, 1})
            await asyncio.sleep(0.1)
            gc.collect()
            return [share() is not None for share in shares]

    assert asyncio.run(lose_two()) == [True, True, False, False]

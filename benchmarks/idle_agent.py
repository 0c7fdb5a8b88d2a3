"""`python -m benchmarks.idle_agent BROKER TOPIC` prints the rate of an agent that does nothing."""

import asyncio
import os
import sys
import tempfile
import time

import faust

SKIPPED, TIMED = 5_000, 60_000


async def measure(broker: str, topic: str, folder: str) -> float:
    app = faust.App(
        f"{topic}.idle",
        broker=f"kafka://{broker}",
        datadir=folder,
        web_enabled=False,
        topic_allow_declare=False,
        topic_disable_leader=True,
    )
    rate = asyncio.get_running_loop().create_future()

    @app.agent(app.topic(topic, value_serializer="raw"))
    async def idle(stream):
        count = 0
        async for _ in stream:
            count += 1
            if count == SKIPPED:
                began = time.monotonic()
            elif count == SKIPPED + TIMED:
                rate.set_result(TIMED / (time.monotonic() - began))

    await app.start()
    return await rate


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        loop = asyncio.new_event_loop()
        print(loop.run_until_complete(measure(*sys.argv[1:], scratch)), flush=True)
    os._exit(0)  # Faust's own shutdown takes many seconds

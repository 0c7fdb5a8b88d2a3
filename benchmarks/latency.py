"""The time from a deciding event to its alert, while other events arrive at a steady rate.

Each record holds one event, stamped as it is sent. Ten times a second, a new sender writes to
eleven strangers; the clock runs from sending the eleventh until a consumer has the alert.
"""

import asyncio
import json
import time

import click
import numpy as np
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from benchmarks import bench
from benchmarks.checkouts import beside_option, launchers
from benchmarks.power_law import power_law
from stream_app.broker import kafka

TICK = 0.01
TICKS_A_PROBE = 10


async def send(pipeline, rate: int, seconds: int, sent: dict[str, float]) -> None:
    events = power_law(rate * seconds, 100_000)
    pairs = list(zip(events.sender.to_pylist(), events.recipient.to_pylist(), strict=True))
    ticks = round(seconds / TICK)
    async with AIOKafkaProducer(**kafka.connection(pipeline.settings)) as producer:
        began = time.time()
        for tick in range(ticks):
            await asyncio.sleep(began + tick * TICK - time.time())
            due = pairs[tick * len(pairs) // ticks : (tick + 1) * len(pairs) // ticks]
            if tick % TICKS_A_PROBE == 0:
                due += [(f"probe{tick}", f"stranger{tick}-{n}") for n in range(11)]
            for sender, recipient in due:
                now = time.time()
                event = {"sender": sender, "recipient": recipient, "time": round(now, 6)}
                await producer.send(pipeline.topics.edges, json.dumps(event).encode())
            if tick % TICKS_A_PROBE == 0:
                sent[f"probe{tick}"] = now
        print(f"Sent {len(pairs) / (time.time() - began):,.0f} events/s for {seconds} s")


async def measure(pipeline, rate: int, seconds: int) -> np.ndarray:
    sent, received = {}, {}
    async with AIOKafkaConsumer(**kafka.connection(pipeline.settings)) as consumer:
        consumer.assign([TopicPartition(pipeline.topics.alerts, 0)])
        await consumer.seek_to_beginning()
        sending = asyncio.create_task(send(pipeline, rate, seconds, sent))
        async with asyncio.timeout(2 * seconds + 30):
            while not (sending.done() and sent.keys() <= received.keys()):
                for records in (await consumer.getmany(timeout_ms=100)).values():
                    for record in records:
                        received.setdefault(json.loads(record.value)["sender"], time.time())
        await sending
    return np.array([received[probe] - at for probe, at in sent.items()])


@click.command(help=__doc__)
@click.option("--rate", default=5000, show_default=True)
@click.option("--seconds", default=60, show_default=True)
@beside_option
def main(rate: int, seconds: int, beside) -> None:
    with bench.servers() as servers, launchers(beside) as commands:
        for checkout, launcher in commands.items():
            with servers.pipeline(warm_up="0") as pipeline:
                pipeline.start(launcher=launcher).wait_for("ready")
                delays = 1000 * asyncio.run(measure(pipeline, rate, seconds))
            median, high = np.percentile(delays, [50, 99])
            print(
                f"{checkout}: {len(delays)} probes, median {median:.0f} ms, "
                f"99th percentile {high:.0f} ms, slowest {delays.max():.0f} ms"
            )


if __name__ == "__main__":
    main()

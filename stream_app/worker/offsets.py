"""Look up the offsets that partitions hold."""

from aiokafka import AIOKafkaConsumer, TopicPartition

from stream_app.worker.outages import Outages


async def spans_of(
    consumer: AIOKafkaConsumer, partitions: list[TopicPartition], outages: Outages
) -> list[range]:
    async def look_up() -> list[range]:
        starts = await consumer.beginning_offsets(partitions)
        ends = await consumer.end_offsets(partitions)
        return [range(starts[one], ends[one]) for one in partitions]

    return await outages.kafka("looking up offsets", look_up)

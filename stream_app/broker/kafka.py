"""The topics, and kafka-python's clients for the commands that are not workers."""

import logging
import socket
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError, TopicAlreadyExistsError

from stream_app.errors import HopwatchError, InputError
from stream_app.settings import Settings

LARGEST_RECORD = 16 * 2**20
"""What the topics that hopwatch creates accept."""

# Its failures reach the user as one line of ours.
logging.getLogger("kafka").setLevel(logging.CRITICAL + 1)


class Topics:
    def __init__(self, settings: Settings) -> None:
        prefix = settings.prefix
        self.edges = settings.input_topic or f"{prefix}.edges"
        self.alerts = f"{prefix}.alerts"
        self.top = f"{prefix}.top"
        self.dead_letters = f"{prefix}.dead-letters"
        self.by_vertex = f"{prefix}.by-vertex"
        self.merges = f"{prefix}.merges"


def connection(settings: Settings) -> dict[str, Any]:
    """The arguments, the same for kafka-python and aiokafka, that reach the brokers."""
    arguments: dict[str, Any] = {
        "bootstrap_servers": settings.kafka.split(","),
        "client_id": "hopwatch",
        "security_protocol": settings.kafka_security,
    }
    if settings.kafka_security.endswith("SSL"):
        try:
            context = ssl.create_default_context(cafile=settings.kafka_ca_file)
            if settings.kafka_cert_file:
                context.load_cert_chain(settings.kafka_cert_file, settings.kafka_key_file)
        except OSError as error:
            raise InputError(f"cannot load the TLS files for Kafka: {error}") from None
        arguments["ssl_context"] = context
    if settings.kafka_security.startswith("SASL"):
        if not (settings.kafka_username and settings.kafka_password):
            raise InputError(
                f"{settings.kafka_security} needs --kafka-username and --kafka-password"
            )
        arguments["sasl_mechanism"] = settings.kafka_sasl_mechanism
        arguments["sasl_plain_username"] = settings.kafka_username
        arguments["sasl_plain_password"] = settings.kafka_password
    return arguments


@contextmanager
def _open(client: Any, settings: Settings, **options: Any) -> Iterator[Any]:
    _knock(settings.kafka)
    try:
        opened = client(**connection(settings), bootstrap_timeout_ms=8000, **options)
    except KafkaError as error:
        raise HopwatchError(
            f"cannot talk to Kafka at {settings.kafka} ({error}): check --kafka-security, "
            "the credentials and the certificates"
        ) from None
    try:
        with closing(opened):
            yield opened
    except KafkaError as error:
        raise HopwatchError(f"Kafka at {settings.kafka} failed: {error}") from None


def _knock(brokers: str) -> None:
    """The clients retry a closed port for as long as they may; this fails at once."""
    for broker in brokers.split(","):
        host, _, port = broker.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
            return
        except (OSError, OverflowError) as error:
            cause = getattr(error, "strerror", None) or error
    raise HopwatchError(f"cannot reach Kafka at {brokers}: {cause}")


@contextmanager
def open_producer(settings: Settings) -> Iterator[KafkaProducer]:
    options = {"acks": "all", "max_request_size": LARGEST_RECORD}
    with _open(KafkaProducer, settings, **options) as producer:
        yield producer


@contextmanager
def open_consumer(settings: Settings) -> Iterator[KafkaConsumer]:
    """A consumer in no group, which reads the partitions that it is assigned."""
    options = {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "allow_auto_create_topics": False,
        "fetch_max_wait_ms": 100,
    }
    with _open(KafkaConsumer, settings, **options) as consumer:
        yield consumer


def partitions_of(consumer: KafkaConsumer, topic: str) -> list[TopicPartition]:
    """Empty if there is no such topic."""
    if topic not in consumer.topics():
        return []
    return [TopicPartition(topic, part) for part in sorted(consumer.partitions_for_topic(topic))]


def ensure_topics(settings: Settings) -> None:
    """Create the topics that are missing."""
    topics = Topics(settings)
    large = {"max.message.bytes": str(LARGEST_RECORD)}
    internal = large | {"retention.ms": str(round(1000 * settings.retention))}
    wanted = {
        topics.edges: (settings.partitions, large),
        topics.by_vertex: (settings.partitions, internal),
        topics.merges: (settings.partitions, internal),
        topics.alerts: (1, {}),
        topics.top: (1, large | {"cleanup.policy": "compact", "segment.ms": "600000"}),
        topics.dead_letters: (1, large),
    }
    with _open(KafkaAdminClient, settings) as admin:
        missing = sorted(wanted.keys() - admin.list_topics())
        replicas = settings.replicas or min(len(admin.describe_cluster()["brokers"]), 3)
        for name in missing:
            partitions, configs = wanted[name]
            shape = {"num_partitions": partitions, "replication_factor": replicas}
            try:
                admin.create_topics({name: shape | {"configs": configs}})
            except TopicAlreadyExistsError:
                continue  # another process has just made it
        if missing:
            admin.wait_for_topics(missing)


def spans_of(consumer: KafkaConsumer, topic: str) -> dict[int, range]:
    """The offsets that each partition holds. The local broker leaves out all but the first
    record of its last batch, and batches are always read whole.
    """
    partitions = partitions_of(consumer, topic)
    if not partitions:
        return {}
    starts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
    return {one.partition: range(starts[one], ends[one]) for one in partitions}

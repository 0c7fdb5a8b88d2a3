"""The topics, and kafka-python's clients for the commands that are not workers."""

import logging
import socket
import ssl
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError, for_code

from stream_app.broker.refusals import (
    Code,
    KafkaUnavailableError,
    code_of,
    is_refusal,
    reason_of,
    refused,
)
from stream_app.errors import HopwatchError, InputError
from stream_app.settings import Settings

T = TypeVar("T")

LARGEST_RECORD = 16 * 2**20
"""What the topics that hopwatch creates accept, where the cluster allows it."""

_MOST_TRIES, _INSISTENCE_SECONDS = 10, 15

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


class Layout(NamedTuple):
    id: str
    """Empty where the brokers give none."""
    leaders: dict[int, int]
    """Each partition's broker, or -1."""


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
        raise KafkaUnavailableError(
            f"cannot talk to Kafka at {settings.kafka} ({error}): check --kafka-security, "
            "the credentials and the certificates"
        ) from None
    try:
        with closing(opened):
            yield opened
    except KafkaError as error:
        kind = HopwatchError if is_refusal(error) else KafkaUnavailableError
        raise kind(f"Kafka at {settings.kafka} failed: {reason_of(error)}") from None


def _insisting(ask: Callable[[], T]) -> T:
    """A question may go to the one broker that is down, and the client does not ask another."""
    deadline = time.monotonic() + _INSISTENCE_SECONDS
    for _ in range(_MOST_TRIES - 1):
        try:
            return ask()
        except KafkaError as error:
            if not error.retriable or time.monotonic() > deadline:
                raise
            time.sleep(0.2)
    return ask()


def _knock(brokers: str) -> None:
    """The clients retry a closed port for as long as they may; this fails at once."""
    for broker in brokers.split(","):
        host, _, port = broker.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
            return
        except (OSError, OverflowError) as error:
            cause = getattr(error, "strerror", None) or error
    raise KafkaUnavailableError(f"cannot reach Kafka at {brokers}: {cause}")


@contextmanager
def open_producer(settings: Settings) -> Iterator[KafkaProducer]:
    options = {"acks": "all", "max_request_size": LARGEST_RECORD, "allow_auto_create_topics": False}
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
    if topic not in _insisting(consumer.topics):
        return []
    return [TopicPartition(topic, part) for part in sorted(consumer.partitions_for_topic(topic))]


@contextmanager
def open_admin(settings: Settings) -> Iterator[KafkaAdminClient]:
    with _open(KafkaAdminClient, settings, request_timeout_ms=10_000) as admin:
        yield admin


def layouts_of(
    admin: KafkaAdminClient, settings: Settings, names: Collection[str], spare: Collection[str] = ()
) -> dict[str, Layout]:
    """Of those topics that exist. The `spare` ones may also be hidden from this user."""
    layouts = {}
    for topic in _insisting(lambda: admin.describe_topics(list(names))):
        name, code = topic["name"], topic["error_code"]
        if not code:
            leaders = {one["partition_index"]: one["leader_id"] for one in topic["partitions"]}
            layouts[name] = Layout(str(topic.get("topic_id") or ""), leaders)
        elif code != Code.UNKNOWN_TOPIC and name not in spare:
            error = for_code(code)(name)
            raise (
                refused(settings.kafka, f"describing {name}", error) if is_refusal(error) else error
            )
    return layouts


def no_input(settings: Settings) -> HopwatchError:
    return InputError(
        f"Kafka at {settings.kafka} has no topic {settings.input_topic}, and hopwatch does not "
        "create the one that --input-topic names"
    )


def ensure_topics(settings: Settings, input_only: bool = False) -> dict[str, Layout]:
    """Create the topics that are missing. With `input_only`, the others may stay so."""
    topics = Topics(settings)
    internal = {"retention.ms": str(round(1000 * settings.retention))}
    wanted = {
        topics.edges: (settings.partitions, {}),
        topics.by_vertex: (settings.partitions, internal),
        topics.merges: (settings.partitions, internal),
        topics.alerts: (1, {}),
        topics.top: (1, {"cleanup.policy": "compact"}),
        topics.dead_letters: (1, {}),
    }
    if len(wanted) < len(vars(topics)):
        raise InputError(f"--input-topic cannot be {topics.edges}, which hopwatch itself fills")
    spare = wanted.keys() - {topics.edges} if input_only else set()
    with open_admin(settings) as admin:
        layouts = layouts_of(admin, settings, wanted, spare)
        if settings.input_topic and topics.edges not in layouts:
            raise no_input(settings)
        missing = [name for name in wanted if name not in layouts]
        refusals = {name: _create(admin, settings, name, *wanted[name]) for name in missing}
        if failed := [name for name in missing if refusals[name] and name not in spare]:
            needed = ", ".join(f"{name} with {wanted[name][0]}" for name in failed)
            raise HopwatchError(
                f"Kafka at {settings.kafka} refused to create topics ({refusals[failed[0]]}): have "
                f"these made, with so many partitions, as docs/topics.md describes: {needed}"
            )
        if made := [name for name in missing if not refusals[name]]:
            admin.wait_for_topics(made)
            layouts |= layouts_of(admin, settings, made)
        return layouts


def _create(
    admin: KafkaAdminClient, settings: Settings, name: str, partitions: int, needed: dict[str, str]
) -> str | None:
    """Returns why not. A cluster that forbids some configuration gets only what is needed."""
    replicas = settings.replicas or min(len(_insisting(admin.describe_cluster)["brokers"]), 3)
    wished = {"max.message.bytes": str(LARGEST_RECORD)}
    if "cleanup.policy" in needed:
        wished["segment.ms"] = "600000"  # only closed segments are compacted
    for configs in (needed | wished, needed):
        shape = {"num_partitions": partitions, "replication_factor": replicas, "configs": configs}
        try:
            _insisting(partial(admin.create_topics, {name: shape}))
            return None
        except KafkaError as error:
            if code_of(error) == Code.TOPIC_ALREADY_EXISTS:  # another process has just made it
                return None
            if error.retriable:
                raise
            reason = reason_of(error)
    return reason


def spans_of(consumer: KafkaConsumer, topic: str, only: Iterable[int] = ()) -> dict[int, range]:
    """The offsets that each partition holds. The local broker leaves out all but the first
    record of its last batch, and batches are always read whole.
    """
    partitions = [TopicPartition(topic, one) for one in only] or partitions_of(consumer, topic)
    if not partitions:
        return {}
    starts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
    return {one.partition: range(starts[one], ends[one]) for one in partitions}

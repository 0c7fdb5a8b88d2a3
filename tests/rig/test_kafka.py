"""The brokers that the fault and security tests rely on do what their docstrings say."""

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from rig.kafka import Kafka, SecureKafka

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    with SecureKafka(tmp_path_factory.mktemp("secure")) as kafka:
        yield kafka


def topics_through(kafka, listener, **options):
    protocol, address = kafka.listeners[listener]
    with KafkaAdminClient(
        bootstrap_servers=address,
        security_protocol=protocol,
        ssl_cafile=kafka.certificates.ca_file,
        bootstrap_timeout_ms=1500,
        **options,
    ) as admin:
        return admin.list_topics()


def test_records_survive_a_stop_and_a_kill(tmp_path):
    with Kafka(tmp_path) as kafka:
        with KafkaAdminClient(bootstrap_servers=kafka.address) as admin:
            topics = {"kept": {"num_partitions": 1, "replication_factor": 1}}
            admin.create_topics(topics, wait_for_metadata=True)
        for end in (kafka.stop, kafka.kill):
            with KafkaProducer(bootstrap_servers=kafka.address) as producer:
                producer.send("kept", end.__name__.encode()).get(30)
            end()
            kafka.start()
        with KafkaConsumer(bootstrap_servers=kafka.address, consumer_timeout_ms=30_000) as consumer:
            consumer.assign([TopicPartition("kept", 0)])
            consumer.seek_to_beginning()
            assert [next(consumer).value, next(consumer).value] == [b"stop", b"kill"]


def test_only_mutual_ssl_demands_a_certificate(secure):
    files = secure.certificates
    identity = {"ssl_certfile": files.client_cert_file, "ssl_keyfile": files.client_key_file}
    assert topics_through(secure, "SSL") == []
    assert topics_through(secure, "MUTUAL_SSL", **identity) == []
    with pytest.raises(KafkaError):
        topics_through(secure, "MUTUAL_SSL")


@pytest.mark.parametrize("listener", ["SASL_PLAINTEXT", "SASL_SSL"])
@pytest.mark.parametrize("mechanism", SecureKafka.mechanisms)
def test_sasl_takes_the_right_password_only(secure, listener, mechanism):
    login = {"sasl_mechanism": mechanism, "sasl_plain_username": secure.username}
    assert topics_through(secure, listener, **login, sasl_plain_password=secure.password) == []
    with pytest.raises(KafkaError):
        topics_through(secure, listener, **login, sasl_plain_password="mistyped")

"""TLS and passwords on real servers, and no secret in any output."""

import dataclasses

import pytest

from rig.kafka import SecureKafka
from rig.pipeline import records_of, running
from rig.redis import SecureRedis
from rig.streams import messages
from stream_app.broker.kafka import ensure_topics
from stream_app.errors import HopwatchError
from stream_app.stores.redis import RedisStore

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    with (
        SecureKafka(tmp_path_factory.mktemp("kafka")) as broker,
        SecureRedis(tmp_path_factory.mktemp("redis")) as redis,
    ):
        yield broker, redis


def secured(settings, secure, listener, **more):
    broker, redis = secure
    chosen = {
        "kafka": broker.addresses[listener],
        "kafka_security": listener.removeprefix("MUTUAL_"),
        "kafka_username": broker.username,
        "kafka_password": broker.password,
        "kafka_ca_file": broker.certificates.ca_file,
        "redis": redis.tls_url,
        "redis_password": redis.password,
        "redis_ca_file": redis.certificates.ca_file,
    } | more
    given = settings.given | {name for name, value in chosen.items() if value}
    return dataclasses.replace(settings, **chosen, given=given)


@pytest.mark.parametrize("listener", ["SASL_SSL", "SASL_PLAINTEXT", "MUTUAL_SSL"])
def test_the_pipeline_runs_secured_and_logs_no_secret(settings, secure, listener, tmp_path):
    broker, redis = secure
    more = {
        "SASL_SSL": {"kafka_sasl_mechanism": "SCRAM-SHA-512"},
        "SASL_PLAINTEXT": {
            "redis": redis.url.replace("//", f"//:{redis.password}@"),
            "redis_password": None,
        },
        "MUTUAL_SSL": {
            "kafka_cert_file": broker.certificates.client_cert_file,
            "kafka_key_file": broker.certificates.client_key_file,
        },
    }[listener]
    with running(secured(settings, secure, listener, **more), tmp_path) as pipeline:
        pipeline.environment["HOPWATCH_TRACEBACK"] = "1"  # the libraries' logs too
        worker = pipeline.start()
        pipeline.send(records_of(messages(("a", "b c", 0))))
        assert pipeline.ask("status", "--wait")["edges"] == 2
        assert pipeline.read(pipeline.topics.top)[-1]["top"][0]["vertex"] == "a"
        assert broker.password not in worker.log
        assert redis.password not in worker.log


@pytest.mark.parametrize("wrong", [{"kafka_password": "wrong-secret"}, {"kafka_ca_file": None}])
def test_kafka_that_refuses_us_is_named(settings, secure, wrong):
    settings = secured(settings, secure, "SASL_SSL", **wrong)
    with pytest.raises(HopwatchError, match=settings.kafka) as refusal:
        ensure_topics(settings)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("wrong", [{"redis_password": "wrong-secret"}, {"redis_ca_file": None}])
def test_redis_that_refuses_us_is_named(settings, secure, wrong):
    settings = secured(settings, secure, "SSL", **wrong)
    with pytest.raises(HopwatchError, match=settings.redis.removeprefix("rediss://")) as refusal:
        RedisStore(settings)
    assert "secret" not in str(refusal.value)

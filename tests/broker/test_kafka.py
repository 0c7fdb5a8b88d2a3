import dataclasses
from contextlib import closing

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ConfigResource

from rig.kafka import Kafka
from stream_app.broker import kafka


@pytest.mark.system
def test_internal_topics_expire_and_the_ranking_is_compacted(settings, tmp_path):
    with Kafka(tmp_path) as broker:
        settings = dataclasses.replace(settings, kafka=broker.address, retention=3600)
        kafka.ensure_topics(settings)
        topics = kafka.Topics(settings)
        asked = [ConfigResource("TOPIC", name) for name in vars(topics).values()]
        with closing(KafkaAdminClient(**kafka.connection(settings))) as admin:
            configs = admin.describe_configs(asked)["topic"]
    for name in (topics.by_vertex, topics.merges):
        assert configs[name]["retention.ms"]["value"] == "3600000"
    assert configs[topics.top]["cleanup.policy"]["value"] == "compact"

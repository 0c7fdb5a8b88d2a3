"""Topics as companies have them: their own, compressed, transactional, grown, and made anew."""

import asyncio
import json
import time
from contextlib import closing

import pytest
from kafka import KafkaProducer

from rig.pipeline import changed, running
from rig.waiting import wait_until
from stream_app.broker import kafka
from stream_app.stores.redis import RedisStore
from stream_app.worker.engine import Engine
from stream_app.worker.reader import Reader

pytestmark = pytest.mark.system

CODECS = ("gzip", "snappy", "lz4", "zstd")


@pytest.fixture
def settings(settings, guarded):
    return changed(settings, kafka=guarded.address, session_timeout=2, partitions=2)


def producer_of(settings, **options):
    return closing(KafkaProducer(**kafka.connection(settings), **options))


def event(sender, recipient="b", **more):
    return json.dumps({"sender": sender, "recipient": recipient, **more}).encode()


def make_anew(guarded, topic, partitions):
    with guarded.admin() as admin:
        admin.delete_topics([topic])
        wait_until(lambda: topic not in admin.list_topics())
        admin.create_topics({topic: {"num_partitions": partitions}}, wait_for_metadata=True)


def stop(worker):
    worker.process.terminate()
    assert worker.process.wait(15) == 0, worker.log


def damage(broker, topic):
    """As a bad disk would."""
    [segment] = (broker.folder / "data" / f"{topic}-0").glob("*.log")
    with segment.open("r+b") as file:
        file.seek(file.read().index(b"victim"))
        file.write(b"V")


def test_a_company_s_topic_in_every_codec_with_a_damaged_batch(guarded, settings, tmp_path):
    theirs = f"{settings.prefix}-mail"
    keys = {"sender_key": "from.address", "recipient_key": "to", "time_key": "meta.sent"}
    with running(changed(settings, input_topic=theirs, **keys), tmp_path) as pipeline:
        refused = pipeline.run("worker")
        assert (refused.returncode, f"no topic {theirs}" in refused.stderr) == (2, True)
        with guarded.admin() as admin:
            assert not [name for name in admin.list_topics() if settings.prefix in name]
            admin.create_topics({theirs: {"num_partitions": 1}}, wait_for_metadata=True)

        for number, codec in enumerate((*CODECS[:2], None, *CODECS[2:])):
            mail = {"from": {"address": codec or "victim"}, "to": ["x" * 300, "y"], "op": "c"}
            with producer_of(settings, compression_type=codec) as producer:
                value = json.dumps(mail | {"meta": {"sent": 1000 + number}}).encode()
                producer.send(theirs, value).get(30)
        damage(guarded, theirs)
        (tmp_path / "own.csv").write_text("sender,recipient,time\nours,y,1005\n")
        pipeline.ask("publish", tmp_path / "own.csv")

        worker = pipeline.start()
        status = pipeline.rest()
        assert (status["events"], status["vertices"], status["late"]) == (9, 7, 0)
        assert status["last_time"] == "1970-01-01T00:16:45Z"
        [letter] = pipeline.read(pipeline.topics.dead_letters)
        assert (letter["offset"], "Victim" in letter["text"]) == (2, True)
        assert "cannot be decoded" in letter["reason"]

        for codec in (*CODECS[:2], None, *CODECS[2:]):
            with producer_of(settings, compression_type=codec) as producer:
                value = json.dumps([codec or "victim"] * 99).encode()
                producer.send(pipeline.topics.alerts, value, str(codec).encode()).get(30)
        damage(guarded, pipeline.topics.alerts)
        tailed = pipeline.run("tail", "alerts", "--all", "--json")
        assert tuple(json.loads(line)[0] for line in tailed.stdout.splitlines()) == CODECS
        assert "offset 2 of" in tailed.stderr

        with guarded.admin() as admin:
            admin.delete_topics([theirs])
            worker.wait_for(f"has no topic {theirs}")
            time.sleep(1)
            assert theirs not in admin.list_topics()


def test_topics_that_are_made_anew(guarded, pipeline):
    topics = pipeline.topics

    def send(name, count):
        pipeline.send([event(f"{name}{number}") for number in range(count)])

    send("first", 66)
    worker = pipeline.start()
    pipeline.rest()
    make_anew(guarded, topics.edges, 3)
    send("beside", 100)
    worker.wait_for("has been made anew")
    assert pipeline.rest()["events"] == 166

    stop(worker)
    make_anew(guarded, topics.edges, 2)
    send("meanwhile", 200)
    assert pipeline.status()["lag"] == 200
    worker = pipeline.start()
    assert (pipeline.rest()["events"], pipeline.status()["edges"]) == (366, 366)

    stop(worker)
    make_anew(guarded, topics.merges, 2)
    for command in ("worker", "status"):
        refused = pipeline.run(command)
        assert refused.returncode == 1
        assert f"{topics.merges} has been made anew" in refused.stderr


def test_no_event_is_late_for_being_in_a_new_partition(guarded, pipeline):
    topic = pipeline.topics.edges
    pipeline.start().wait_for("ready")
    for first, partitions in ((0, 2), (20, 5)):
        if first:
            with guarded.admin() as admin:
                admin.create_partitions({topic: partitions})
                wait_until(lambda: len(admin.describe_topics([topic])[0]["partitions"]) == 5)
        with producer_of(pipeline.settings) as producer:
            for number in range(first, 3 * first or 20):
                value = event(f"a{number}", time=1000 + number)
                producer.send(topic, value, partition=-number % partitions).get(30)
                time.sleep(0.02)
    status = pipeline.rest()
    assert (status["events"], status["late"]) == (60, 0)


def test_an_open_transaction_is_no_starvation_and_an_aborted_one_is_unseen(settings):
    layouts, topic = kafka.ensure_topics(settings), kafka.Topics(settings).edges

    async def read(producer):
        engine = Engine(settings, RedisStore(settings), layouts)
        reader, offset, values = Reader(engine, topic), 0, []
        usual = reader._wait_ms
        for value, end in [(b"1", "commit"), (b"2", "abort"), (b"3", "commit")]:
            producer.begin_transaction()
            producer.send(topic, value, partition=0).get(30)
            for _ in range(3):
                assert await reader.fetch({0: offset}) == {0: []}
            getattr(producer, f"{end}_transaction")()
            while offset < 2 * int(value):  # the record and its marker
                for batch in (await reader.fetch({0: offset}))[0]:
                    values += [record.value for record in batch.records()]
                    offset = batch.stop
        at_once = [r.value for batch in (await reader.fetch({0: 0}))[0] for r in batch.records()]
        assert values == at_once == [b"1", b"3"]
        assert reader._wait_ms == usual
        await asyncio.gather(reader.close(), engine.outbox.producer.stop())

    with producer_of(settings, transactional_id=settings.prefix) as producer:
        producer.init_transactions()
        asyncio.run(asyncio.wait_for(read(producer), 60))

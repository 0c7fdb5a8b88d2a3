import dataclasses
import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from rig.ports import free_port
from stream_app.broker.kafka import Topics, ensure_topics, open_consumer, partitions_of
from stream_app.broker.publishing import follow_files, publish_files
from stream_app.demo.servers import LOOPBACK, local_broker
from stream_app.errors import InputError
from stream_app.reading.files import read_events
from stream_app.reading.options import ReadOptions
from stream_app.reading.records import decode_records
from tests.reading.outcome import INPUTS, read_paths, rows_of


def publish(settings, *paths, **options):
    source = read_events(list(map(str, paths)), ReadOptions(**options), print, lambda _: None)
    return publish_files(source, settings)


def records_in(settings):
    """In the order of a round robin over the partitions."""
    with open_consumer(settings) as consumer:
        partitions = partitions_of(consumer, Topics(settings).edges)
        consumer.assign(partitions)
        total, records = sum(consumer.end_offsets(partitions).values()), []
        deadline = time.monotonic() + 30
        while len(records) < total and time.monotonic() < deadline:
            records += [record for batch in consumer.poll(100).values() for record in batch]
    return sorted(records, key=lambda record: (record.offset, record.partition))


def rows_in(records):
    decoded = decode_records([record.value for record in records], [0] * len(records))
    assert decoded.rejects == []
    return rows_of(decoded.events)


def test_the_topic_holds_what_the_files_do_in_time_order(settings, tmp_path):
    large = tmp_path / "large.csv"
    rows = (f"s{row % 97},r{row},{row * 7919 % 20_000}.5\n" for row in range(80_000))
    large.write_text("from,to,time\n" + "".join(rows))
    paths = large, INPUTS / "odd/short-row.csv", INPUTS / "odd/sparse-ids.txt"

    published = publish(settings, *paths)

    records = records_in(settings)
    assert (published.events, published.skipped, published.records) == (80_024, 1, len(records))
    assert {record.partition for record in records} == {0, 1, 2, 3}
    assert rows_in(records) == read_paths(*paths).rows


@pytest.mark.parametrize("name", ["cut-short.csv.gz", "short-row.csv"])
def test_a_refused_file_publishes_nothing(settings, name):
    ensure_topics(settings)
    with pytest.raises(InputError):
        publish(settings, INPUTS / "same/clean.csv", INPUTS / "odd" / name, strict=True)
    assert records_in(settings) == []


def test_following_goes_on_after_a_rotation_and_a_restart(settings, tmp_path):
    log, whole = tmp_path / "mail.log", INPUTS / "same/postfix.log"
    lines = whole.read_bytes().splitlines(keepends=True)
    command = [sys.executable, "-c", "from stream_app.cli.main import main; main()", "publish", log]
    command += ["--follow", "--json", "--positions", tmp_path / "positions"]
    command += ["--kafka", settings.kafka, "--prefix", settings.prefix]
    ensure_topics(settings)

    def follow_until(count, stop):
        process = subprocess.Popen(command, stdout=subprocess.PIPE)
        try:
            deadline = time.monotonic() + 60
            while len(rows_in(records_in(settings))) < count and time.monotonic() < deadline:
                assert process.poll() is None
                time.sleep(0.1)
            process.send_signal(stop)
            output, _ = process.communicate(timeout=30)
        finally:
            process.kill()
        assert process.returncode == 0
        return json.loads(output)["events"]

    log.write_bytes(b"".join(lines[:15]))  # up to a deferred delivery, which is then retried
    assert follow_until(4, signal.SIGTERM) == 4
    log.write_bytes(b"".join(lines[:20]))
    log.rename(tmp_path / "mail.log.1")
    log.write_bytes(b"".join(lines[20:]))
    assert follow_until(19, signal.SIGINT) == 15
    assert sorted(rows_in(records_in(settings))) == sorted(read_paths(whole).rows)


@pytest.mark.system
def test_following_outlasts_an_outage_of_the_broker(settings, tmp_path):
    port, log, stop = free_port(), tmp_path / "mail.csv", Event()
    settings = dataclasses.replace(settings, kafka=f"{LOOPBACK}:{port}")
    log.write_text("from,to,time\na,b,1\n")

    def arrivals():
        deadline = time.monotonic() + 60
        while not (records := records_in(settings)) and time.monotonic() < deadline:
            time.sleep(0.2)
        return rows_in(records)

    with ThreadPoolExecutor() as pool:
        try:
            with local_broker(port, tmp_path):
                ensure_topics(settings)
                arguments = [str(log)], ReadOptions(), settings, tmp_path / "kept", print, stop
                following = pool.submit(follow_files, *arguments)
                assert arrivals() == [("a", "b", 1)]
            with log.open("a") as file:
                file.write("a,c,2\n")
            time.sleep(1)
            with local_broker(port, tmp_path):  # it keeps nothing, not even the topic
                assert arrivals() == [("a", "c", 2)]
                stop.set()
                assert following.result(30).events == 2
        finally:
            stop.set()

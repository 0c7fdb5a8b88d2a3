"""Real workers, as processes, and the commands that a user would run beside them."""

import dataclasses
import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

from rig.streams import replayed, rows_of
from rig.waiting import PATIENCE, wait_until
from stream_app.broker import kafka
from stream_app.broker.tailing import read_topic
from stream_app.clock import rfc3339
from stream_app.configuration import environment_of
from stream_app.demo.servers import end_with_parent
from stream_app.worker.status import watching

HOPWATCH = [sys.executable, "-m", "stream_app"]


class Worker:
    def __init__(self, command, environment, log):
        self.log_file = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                command, env=environment, stdout=output, stderr=output, preexec_fn=end_with_parent()
            )

    @property
    def log(self):
        return self.log_file.read_text()

    def wait_for(self, words, times=1):
        def said():
            running = self.process.poll() is None
            assert running or self.log.count(words) >= times, self.log
            return self.log.count(words) >= times

        wait_until(said, explain=lambda: self.log)
        return self

    def signal(self, number):
        self.process.send_signal(number)

    def kill(self):
        self.signal(signal.SIGKILL)
        self.process.wait()


class Pipeline:
    """`settings.given` must name every setting that the workers are to get."""

    def __init__(self, settings, folder):
        self.settings, self.folder = settings, folder
        self.topics = kafka.Topics(settings)
        self.environment = os.environ | environment_of(settings)
        self.workers = []

    def start(self, *flags, launcher=HOPWATCH):
        log = self.folder / f"worker-{len(self.workers)}.log"
        self.workers.append(Worker([*launcher, "worker", *flags], self.environment, log))
        return self.workers[-1]

    def run(self, *arguments):
        command = [*HOPWATCH, *map(str, arguments)]
        return subprocess.run(
            command, env=self.environment, capture_output=True, text=True, timeout=PATIENCE
        )

    def ask(self, *arguments):
        done = self.run(*arguments, "--json")
        assert done.returncode == 0, done.stderr + self.logs()
        return json.loads(done.stdout)

    def send(self, values, partition=None):
        """Raw records, spread over the partitions as a stock producer does."""
        kafka.ensure_topics(self.settings)
        with kafka.open_producer(self.settings) as producer:
            sent = [
                producer.send(self.topics.edges, value, partition=partition) for value in values
            ]
            return [reply.get(timeout=60) for reply in sent]

    def status(self):
        with watching(self.settings) as read:
            return read()

    def rest(self):
        with watching(self.settings) as read:

            def resting():
                assert any(worker.process.poll() is None for worker in self.workers), self.logs()
                return (status := read())["at_rest"] and status

            return wait_until(resting, explain=lambda: f"{read()}\n{self.logs()}")

    def read(self, topic):
        return list(read_topic(self.settings, topic, follow=False))

    def assert_equals_replay(self, events):
        status, expected = self.rest(), replayed(self.settings, events).summary()
        for name in ("events", "vertices", "edges", "bursts"):
            assert status[name] == expected[name], f"{name}\n{self.logs()}"
        assert expected["alerts"]
        ids = sorted(alert["id"] for alert in self.read(self.topics.alerts))
        assert ids == sorted(alert["id"] for alert in expected["alerts"])
        assert self.read(self.topics.top)[-1]["top"] == expected["top"]

    def logs(self):
        return "\n".join(f"--- {w.log_file.name}\n{w.log[-3000:]}" for w in self.workers)


@contextmanager
def running(settings, folder):
    pipeline = Pipeline(settings, folder)
    try:
        yield pipeline
    finally:
        for worker in pipeline.workers:
            worker.kill()


def changed(settings, **changes):
    """Settings that a worker's process gets too."""
    return dataclasses.replace(settings, **changes, given=settings.given | changes.keys())


def records_of(events):
    """One event a record."""
    return [
        json.dumps({"sender": sender, "recipient": recipient, "time": rfc3339(time)}).encode()
        for sender, recipient, time in rows_of(events)
    ]


def write_csv(events, path):
    rows = (
        f"{sender},{recipient},{rfc3339(time)}\n" for sender, recipient, time in rows_of(events)
    )
    path.write_text("sender,recipient,time\n" + "".join(rows))
    return path

"""A real `hopwatch watch`, and the commands that a user would run beside it."""

import json
import os
import re
import subprocess
import urllib.request

from rig.pipeline import HOPWATCH, Worker
from rig.waiting import PATIENCE, wait_until
from stream_app.local.watching.sources import status_of, tail_folder
from stream_app.settings import Settings


class Watching:
    """`start` may be called again after a kill. The `with` block ends what is running."""

    def __init__(self, folder, *arguments, state=None):
        self.folder, self.state = folder, state or folder / "state"
        self._arguments, self.runs = list(map(str, arguments)), []

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for run in self.runs:
            run.kill()

    def start(self, *flags):
        command = [*HOPWATCH, "watch", "--state", self.state, "--port", "0"]
        log = self.folder / f"watch-{len(self.runs)}.log"
        self.runs.append(Worker([*command, *self._arguments, *flags], os.environ, log))
        return self.runs[-1].wait_for("ready")

    def run(self, *arguments):
        command = [*HOPWATCH, *map(str, arguments), "--state", self.state]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)

    def ask(self, *arguments):
        done = self.run(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def rest(self):
        def resting():
            assert self.runs[-1].process.poll() is None, self.runs[-1].log
            return (status := status_of(Settings(), self.state))["at_rest"] and status

        return wait_until(resting, explain=lambda: self.runs[-1].log)

    def alerts(self):
        return list(tail_folder(Settings(), self.state, "alerts", follow=False))


def page_of(run):
    """The address at which a worker or `watch` serves."""
    return re.findall(r"serving (http\S+)", run.log)[-1]


def policy_port_of(run):
    run.wait_for("answering Postfix")
    return int(re.findall(r"answering Postfix at \S+:(\d+)", run.log)[-1])


def get(run, path):
    with urllib.request.urlopen(page_of(run) + path, timeout=30) as reply:
        return reply.read().decode()


def metric(run, series):
    return float(re.findall(rf"^{re.escape(series)} (\S+)$", get(run, "/metrics"), re.M)[0])

"""A worker's policy service. It has a process of its own: a busy worker's many threads would keep
each request waiting for the interpreter.
"""

import asyncio
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing import Pipe

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from stream_app.errors import HopwatchError
from stream_app.serving.address import bind_policy
from stream_app.serving.meters import Meters
from stream_app.settings import Settings

_REPLY_SECONDS = 1


class WorkerPolicy(Collector):
    """The process loads at once and listens from `start` on. It ends when its pipe closes, and so
    with the worker, however that ends.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock, self._blocks = settings, threading.Lock(), 0.0
        self._pipe, theirs = Pipe()
        with bind_policy(settings) as bound, theirs:
            files = [theirs.fileno(), bound.fileno()]
            command = [sys.executable, "-P", "-m", "stream_app.worker.policy_process"]
            self._process = subprocess.Popen([*command, *map(str, files)], pass_fds=files)

    async def start(self, meters: Meters) -> None:
        """Returns once it answers."""
        self._pipe.send(self._settings)
        with suppress(EOFError, OSError):  # `run` says so
            await asyncio.to_thread(self._pipe.recv)
        self._meters = meters
        meters.registry.register(self)

    async def run(self) -> None:
        while (status := self._process.poll()) is None:
            await asyncio.to_thread(self._ask)
            await asyncio.sleep(1)
        raise HopwatchError(f"the policy service ended with status {status}")

    def finish(self, seconds: float) -> None:
        """Let it send the events that are left, if that takes no longer."""
        with self._lock:
            self._pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        self._process.kill()
        self._process.wait()

    def collect(self) -> Iterator[Metric]:
        return (family for family in self._ask() if family.name.startswith("hopwatch_policy"))

    def _ask(self) -> list[Metric]:
        """Its metrics, or none while it hangs. The blocks that it made count as the worker's."""
        with self._lock, suppress(EOFError, OSError):
            while self._pipe.poll():
                self._pipe.recv()  # a reply that came too late
            self._pipe.send(None)
            if self._pipe.poll(_REPLY_SECONDS):
                families: list[Metric] = self._pipe.recv()
                [blocks] = (
                    one.samples[0].value for one in families if one.name == "hopwatch_blocks"
                )
                self._meters.blocks.inc(blocks - self._blocks)
                self._blocks = blocks
                return families
        return []

"""What the system's servers have in common: a life that a test can interrupt."""

import shutil
import signal
from unittest import SkipTest

from rig.ports import free_port
from stream_app.demo.servers import LOOPBACK, stop_server


def installed(program):
    """The path of a program, without which the calling test is skipped."""
    if path := shutil.which(program):
        return path
    raise SkipTest(f"{program} is not installed")


class Server:
    """Runs inside a `with` block. After `stop` or `kill`, `start` reuses the folder and port.

    Call `start` from the main thread: a server dies with the thread that started it.
    """

    def __init__(self, folder, port=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder.resolve()
        self.port = port or free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self.process = None

    def start(self):
        raise NotImplementedError

    def stop(self):
        stop_server(self.process)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.kill()

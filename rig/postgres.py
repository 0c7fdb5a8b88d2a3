"""The system's PostgreSQL, with a cluster of its own that is gone afterwards."""

import os
import pwd
import shutil
import signal
import struct
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psycopg

from rig.ports import free_port
from rig.server import installed
from stream_app.demo.servers import LOOPBACK, start_server

SSL_REQUEST = struct.pack(">ii", 8, 80_877_103)


@contextmanager
def postgres():
    """Yields the address of an empty database."""
    programs, port = _programs(), free_port()
    # Not under pytest's folder, which only its owner may enter.
    with tempfile.TemporaryDirectory(prefix="hopwatch-postgres-") as name:
        folder = Path(name)
        launcher, cluster = _unprivileged(folder), folder / "cluster"
        create = [programs / "initdb", "--no-sync", "--auth=trust", "--username=test", cluster]
        create += ["--encoding=UTF8", "--locale=C"]
        subprocess.run([*launcher, *create], cwd=folder, check=True, stdout=subprocess.DEVNULL)

        command = [*launcher, programs / "postgres", "-D", cluster, "-h", LOOPBACK, "-p", str(port)]
        command += ["--unix_socket_directories=", "--fsync=off"]
        process = start_server("PostgreSQL", command, port, SSL_REQUEST, folder / "postgres.log")
        try:
            url = f"postgresql://test@{LOOPBACK}:{port}/postgres"
            _wait_for_connections(url)
            yield url
        finally:
            process.send_signal(signal.SIGQUIT)  # SIGTERM would wait for the clients to leave
            process.wait()


def _programs():
    """Debian keeps the server's programs off the PATH."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    return (debian[-1] if debian else Path(installed("initdb")).resolve()).parent


def _unprivileged(folder):
    """What to put before a command that refuses to run as root. It is given `folder`."""
    if os.geteuid():
        return []
    user = pwd.getpwnam("nobody")
    shutil.chown(folder, user.pw_uid, user.pw_gid)
    ids = [f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"]
    return [installed("setpriv"), *ids, "--pdeathsig=keep"]


def _wait_for_connections(url):
    deadline = time.monotonic() + 30
    while True:
        try:
            return psycopg.connect(url).close()
        except psycopg.OperationalError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)

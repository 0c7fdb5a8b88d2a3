"""`hopwatch up`: the whole pipeline on this machine, without Docker."""

import dataclasses
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click

from stream_app.cli.options import with_settings
from stream_app.cli.output import note, progress
from stream_app.cli.pipeline import WORKER_SETTINGS
from stream_app.configuration import FIELDS, environment_of, variable_of
from stream_app.errors import HopwatchError
from stream_app.local_servers import (
    LOOPBACK,
    Process,
    end_with_parent,
    local_broker,
    local_redis,
    stop_server,
)
from stream_app.settings import Settings

_PORT = click.IntRange(1, 65_535)


@click.command()
@click.option("--workers", type=click.IntRange(0, 64), default=1, help="How many.  [default: 1]")
@click.option("--kafka-port", type=_PORT, default=9092, metavar="P", help="[default: 9092]")
@click.option("--redis-port", type=_PORT, default=6379, metavar="P", help="[default: 6379]")
@with_settings(*WORKER_SETTINGS)
def up(workers: int, kafka_port: int, redis_port: int, settings: Settings) -> None:
    """Run a broker, Redis and workers on loopback until interrupted. Nothing is kept."""
    from stream_app.kafka import ensure_topics

    settings = _local(settings, kafka_port, redis_port)
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, signal.default_int_handler)
    try:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hopwatch-")))
            running = {
                "the broker": stack.enter_context(local_broker(kafka_port, folder)),
                "Redis": stack.enter_context(local_redis(redis_port, folder)),
            }
            ensure_topics(settings)
            running |= stack.enter_context(_workers(settings, workers))
            _introduce(settings)
            while True:
                for name, process in running.items():
                    if process.poll() is not None:
                        raise HopwatchError(f"{name} ended with status {process.returncode}")
                time.sleep(0.2)
    except KeyboardInterrupt:
        note("Stopped.")


def _local(settings: Settings, kafka_port: int, redis_port: int) -> Settings:
    """The settings with the local servers in place of any others."""
    remote = {name for name, field in FIELDS.items() if field["group"] in ("kafka", "redis")}
    local = {name: getattr(Settings(), name) for name in remote}
    local |= {"kafka": f"{LOOPBACK}:{kafka_port}", "redis": f"redis://{LOOPBACK}:{redis_port}"}
    return dataclasses.replace(
        settings, **local, given=settings.given - remote | {"kafka", "redis"}
    )


@contextmanager
def _workers(settings: Settings, count: int) -> Iterator[dict[str, Process]]:
    ours = {"HOPWATCH_CONFIG", *map(variable_of, FIELDS)}
    inherited = {name: value for name, value in os.environ.items() if name not in ours}
    started: dict[str, Process] = {}
    if count > 1:
        from stream_app.kernels import compile_kernels

        with progress("Compiling kernels"):  # once, not in every worker
            compile_kernels(settings)
    try:
        for number in range(count):
            own = dataclasses.replace(settings, port=settings.port and settings.port + number)
            started[f"worker {number + 1}"] = subprocess.Popen(
                [sys.executable, "-P", "-m", "stream_app", "worker"],
                env=inherited | environment_of(own),
                stdin=subprocess.DEVNULL,
                process_group=0,
                preexec_fn=end_with_parent(),
            )
        yield started
    finally:
        for process in started.values():
            process.terminate()
        for process in started.values():
            stop_server(process)


def _introduce(settings: Settings) -> None:
    note(f"Kafka is at {settings.kafka} and Redis at {settings.redis}. In another terminal:")
    names = [
        n for n in ("kafka", "redis", "prefix") if getattr(settings, n) != getattr(Settings(), n)
    ]
    if names:
        note("  export " + " ".join(f"{variable_of(n)}={getattr(settings, n)}" for n in names))
    note("  hopwatch publish FILE && hopwatch status --wait && hopwatch tail alerts --all")
    note("Ctrl-C stops everything.")

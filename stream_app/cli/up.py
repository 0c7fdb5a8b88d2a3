"""`hopwatch up`: the whole pipeline on this machine, without Docker."""

import dataclasses
import functools
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click

from stream_app.cli.options import with_settings
from stream_app.cli.output import note, progress
from stream_app.cli.pipeline import WORKER_SETTINGS
from stream_app.configuration import FIELDS, environment_of, variable_of
from stream_app.demo.servers import (
    LOOPBACK,
    Process,
    end_with_parent,
    local_broker,
    local_redis,
    stop_server,
)
from stream_app.errors import HopwatchError
from stream_app.serving.address import listen, url_of
from stream_app.settings import Settings

_PORT = click.IntRange(1, 65_535)
_SIGNALS = signal.SIGTERM, signal.SIGHUP, signal.SIGINT

_number = functools.partial(click.option, metavar="N", show_default=True)


@click.command()
@click.option("--demo", is_flag=True, help="Feed it generated mail, with simulated spammers.")
@_number("--workers", type=click.IntRange(0, 64), default=1, help="How many to run.")
@_number("--kafka-port", type=_PORT, default=9092, help="The broker's port.")
@_number("--redis-port", type=_PORT, default=6379, help="Redis's port.")
@with_settings(*WORKER_SETTINGS)
def up(demo: bool, workers: int, kafka_port: int, redis_port: int, settings: Settings) -> None:
    """Run a broker, Redis and workers, until interrupted.

    The broker and Redis listen on loopback, and keep nothing. The first worker serves the page
    on --port, and each further one on the next; --policy-port goes likewise.
    """
    for number in _SIGNALS:
        signal.signal(number, _interrupt)
    try:
        _run(_local(settings, kafka_port, redis_port), kafka_port, redis_port, workers, demo)
    except KeyboardInterrupt:
        note("Stopped.")


def _interrupt(*_: object) -> None:
    """Once only: a second signal, as `timeout` and `make` send, must not cut the clean-up short."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _run(settings: Settings, kafka_port: int, redis_port: int, workers: int, demo: bool) -> None:
    from stream_app.broker.kafka import ensure_topics

    pages = _pages(settings, workers, {"--kafka-port": kafka_port, "--redis-port": redis_port})
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hopwatch-")))
        running = {
            "the broker": stack.enter_context(local_broker(kafka_port, folder)),
            "Redis": stack.enter_context(local_redis(redis_port, folder)),
        }
        ensure_topics(settings)
        if workers > 1:
            from stream_app.worker.precompile import compile_worker

            with progress("Compiling kernels"):  # once, not in every worker
                compile_worker(settings)
        commands = {
            f"worker {number + 1}": ["worker", "--port", str(port), *_policy(settings, number)]
            for number, port in enumerate(pages)
        }
        if demo:
            commands["the demo's feed"] = ["demo", "--publish"]
        running |= stack.enter_context(_started(commands, settings))
        _introduce(settings, next(iter(pages.values()), None), demo)
        while True:
            for name, process in running.items():
                if process.poll() is not None:
                    raise HopwatchError(f"{name} ended with status {process.returncode}")
            time.sleep(0.2)


def _policy(settings: Settings, number: int) -> list[str]:
    return ["--policy-port", str(settings.policy_port + number)] if settings.policy_port else []


def _local(settings: Settings, kafka_port: int, redis_port: int) -> Settings:
    """The settings with the local servers in place of any others."""
    remote = {name for name, field in FIELDS.items() if field["group"] in ("kafka", "redis")}
    local = {name: getattr(Settings(), name) for name in remote}
    local |= {"kafka": f"{LOOPBACK}:{kafka_port}", "redis": f"redis://{LOOPBACK}:{redis_port}"}
    return dataclasses.replace(
        settings, **local, given=settings.given - remote | {"kafka", "redis"}
    )


def _pages(settings: Settings, workers: int, servers: Mapping[str, int]) -> dict[int, str]:
    """A port for each worker, and its address. They and the servers' are all free at once."""
    with ExitStack() as stack:
        for flag, port in servers.items():
            stack.enter_context(listen(Settings(port=port), flag))
        ports = (settings.port and settings.port + number for number in range(workers))
        held = [stack.enter_context(listen(dataclasses.replace(settings, port=p))) for p in ports]
        return {listener.getsockname()[1]: url_of(listener) for listener in held}


@contextmanager
def _started(commands: Mapping[str, list[str]], settings: Settings) -> Iterator[dict[str, Process]]:
    """Run hopwatch with each list of arguments, under that name."""
    ours = {"HOPWATCH_CONFIG", *map(variable_of, FIELDS)}
    inherited = {name: value for name, value in os.environ.items() if name not in ours}
    started: dict[str, Process] = {}
    try:
        for name, arguments in commands.items():
            started[name] = subprocess.Popen(
                [sys.executable, "-P", "-m", "stream_app", *arguments],
                env=inherited | environment_of(settings),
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


def _introduce(settings: Settings, page: str | None, demo: bool) -> None:
    note(f"Kafka is at {settings.kafka} and Redis at {settings.redis}. In another terminal:")
    names = [
        n for n in ("kafka", "redis", "prefix") if getattr(settings, n) != getattr(Settings(), n)
    ]
    if names:
        note("  export " + " ".join(f"{variable_of(n)}={getattr(settings, n)}" for n in names))
    if not page:
        note("  hopwatch worker &")
    if demo:
        note("  hopwatch tail alerts")
    else:
        note("  hopwatch publish FILE && hopwatch status --wait && hopwatch tail alerts --all")
    if page:
        note(f"The live page will be at {page} in a moment.")
    note("Ctrl-C stops everything.")

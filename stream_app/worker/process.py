"""A worker from start to end."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import sys
import time
from typing import Any, NoReturn

from stream_app.broker import kafka
from stream_app.broker.refusals import KafkaUnavailableError
from stream_app.errors import InputError
from stream_app.graph.manifest import adopt_manifest, stored_settings
from stream_app.serving.services import leave, set_up_logging
from stream_app.serving.web.site import Site
from stream_app.settings import Settings
from stream_app.stores.redis import FencedError, RedisStore, RedisUnavailableError
from stream_app.worker import heap
from stream_app.worker.app import App
from stream_app.worker.backlog import enrol_receivers
from stream_app.worker.directory import RenewedError
from stream_app.worker.engine import Engine
from stream_app.worker.policy import WorkerPolicy
from stream_app.worker.precompile import compile_worker
from stream_app.worker.sources import sources_of

_STEP_SECONDS = 4
"""Time allowed for the last checkpoint, and again for leaving the group."""

_RESTARTED = "HOPWATCH_RESTARTED"

_log = logging.getLogger("hopwatch")


def run_worker(settings: Settings) -> NoReturn:
    """Run until a signal or a failure. The exit is hard: Redis has all that must be kept."""
    heap.share_between_threads()
    set_up_logging()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    site = Site(settings)
    policy = None if settings.policy_port is None else WorkerPolicy(settings)
    store, layouts = _connect(settings)
    site.start(sources_of(settings, store))
    compile_worker(settings)
    # Each time that a kernel has let go of the GIL, its thread may wait this long to get it back.
    sys.setswitchinterval(0.001)
    # A full collection over the libraries' objects would stop everything for a tenth of a second.
    gc.collect()
    gc.freeze()
    # Not `asyncio.run`: it would wait for threads that may be waiting for Redis.
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    failure = loop.run_until_complete(_serve(settings, store, layouts, site, policy))

    if isinstance(failure, FencedError | RenewedError):
        _log.warning("%s; starting again from what Redis has", failure)
        os.environ[_RESTARTED] = "1"
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
    leave(failure)


def _connect(settings: Settings) -> tuple[RedisStore, dict[str, kafka.Layout]]:
    """A server that is away is a mistake at the first start, and an outage at a later one."""
    said = None
    while True:
        try:
            store = RedisStore(settings)
            return store, prepare(settings, store)
        except (KafkaUnavailableError, RedisUnavailableError) as error:
            if _RESTARTED not in os.environ:
                raise
            if said is not type(error):
                _log.warning("starting must wait: %s", error)
            said = type(error)
            time.sleep(0.5)


def prepare(settings: Settings, store: RedisStore) -> dict[str, kafka.Layout]:
    """Check the settings against the state and the topics, and return those."""
    stored_settings(store, settings, insist=True)
    topics, layouts = kafka.Topics(settings), kafka.ensure_topics(settings)
    for topic in (topics.by_vertex, topics.merges):
        if (found := len(layouts[topic].leaders)) != settings.partitions:
            raise InputError(
                f"--partitions is {settings.partitions}, but the topic {topic} has {found}"
            )
    with kafka.open_consumer(settings) as consumer:
        alerts = kafka.spans_of(consumer, topics.alerts, [0])[0]
    enrol_receivers(settings, store, alerts, layouts[topics.alerts].id)
    adopt_manifest(store, settings)
    return layouts


async def _serve(
    settings: Settings,
    store: RedisStore,
    layouts: dict[str, kafka.Layout],
    site: Site,
    policy: WorkerPolicy | None,
) -> BaseException | None:
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop.set)
    engine = Engine(settings, store, layouts)
    app = App(engine)
    site.watch(engine, app.failure)

    async def start() -> None:
        # Before any event is judged, or an exempt sender could be blocked.
        await asyncio.to_thread(engine.outages.redis, "reading state", engine.orders.refresh)
        if policy:
            await policy.start(engine.meters)
            app.add_service(policy.run)
        await engine.outages.kafka("connecting", engine.outbox.producer.start)
        for service in app.services():
            app.add_service(service)
        await app.start()

    app.add_service(start)
    stopped: asyncio.Future[Any] = asyncio.ensure_future(stop.wait())
    await asyncio.wait([stopped, app.failure], return_when=asyncio.FIRST_COMPLETED)
    failure = app.failure.result() if app.failure.done() and not stop.is_set() else None
    if policy:
        await asyncio.to_thread(policy.finish, 1)
    # After a failure the memory may be half updated, and must not be stored.
    for step in ([] if app.failure.done() else [app.checkpoints.write_all]) + [app.leave]:
        with contextlib.suppress(Exception):
            await asyncio.wait([asyncio.ensure_future(step())], timeout=_STEP_SECONDS)
    return failure

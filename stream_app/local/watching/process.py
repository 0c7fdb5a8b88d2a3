"""`watch` from start to end."""

import asyncio
import gc
import logging
import os
import signal
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from stream_app.core.precompile import compile_kernels
from stream_app.errors import InputError
from stream_app.graph.manifest import stored_settings
from stream_app.local.watching.backlog import FolderBacklog, enrol_receivers
from stream_app.local.watching.feeds import Feeds
from stream_app.local.watching.record import load_position
from stream_app.local.watching.sources import sources_of
from stream_app.local.watching.watch import Watch
from stream_app.reading.cells.zones import find_zone
from stream_app.reading.following.follower import Follower
from stream_app.reading.options import ReadOptions
from stream_app.serving.address import bind_policy
from stream_app.serving.policy.ledger import MemoryLedger
from stream_app.serving.policy.service import PolicyService
from stream_app.serving.printing import printable
from stream_app.serving.ranking import refresh_harmonic
from stream_app.serving.services import Service, leave, set_up_logging, shared_services
from stream_app.serving.threads import yielding_thread
from stream_app.serving.web.site import Site
from stream_app.settings import Settings
from stream_app.stores.folder import FolderStore
from stream_app.stores.tables import Saved

_NICE = 5
_SIGNALS = signal.SIGINT, signal.SIGTERM

_log = logging.getLogger("hopwatch")


def run_watch(
    logs: Sequence[Path], folder: Path, reading: ReadOptions, settings: Settings
) -> NoReturn:
    """Run until a signal or a failure."""
    set_up_logging()
    for number in _SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))
    settings, store = replace(settings, partitions=1), FolderStore(folder)
    reading = replace(reading, zone=reading.zone or _own_zone())
    with ExitStack() as stack:
        _claim(store, stack)
        stored_settings(store, settings, insist=True)
        followers = {
            path: Follower(path, load_position(Saved(store, 0), path), reading, _note)
            for path in (Path(os.path.abspath(log)) for log in logs)  # noqa: PTH100, keeps links
        }
        site, sources = Site(settings), sources_of(settings, folder)
        policy = (
            None if settings.policy_port is None else PolicyService(settings, bind_policy(settings))
        )
        site.start(sources)
        compile_kernels(settings)
        feeds = Feeds(followers, policy.transcript if policy else None)
        watch = Watch(settings, store, sources, feeds)
        enrol_receivers(settings, sources.controls, watch.summary.alerts)
        watch.orders.refresh()
        gc.collect()
        gc.freeze()
        if policy:
            domains = partial(_local_domains, settings, list(followers.values()))
            policy.start(watch.orders, watch.meters, sources.store, MemoryLedger(), domains)
        watch.checkpoint()  # only now: on a full disk it waits, and the blocks must hold meanwhile
        services = shared_services(watch, partial(FolderBacklog, watch, sources.controls))
        services.append(partial(refresh_harmonic, watch, watch.touch, _NICE))
        leave(asyncio.new_event_loop().run_until_complete(_serve(watch, site, services)))


def _claim(store: FolderStore, stack: ExitStack) -> None:
    try:
        stack.enter_context(store.claimed())
    except InputError:  # `status` holds the lock for an instant, to see whether anyone does
        time.sleep(0.1)
        stack.enter_context(store.claimed())


def _own_zone() -> str | None:
    """A log that names no zone was written here, and its times must agree with the clock's."""
    if not (time.timezone or time.altzone):
        return None
    name = os.environ.get("TZ", "").lstrip(":") or str(Path("/etc/localtime").resolve())
    try:
        find_zone(name := name.rpartition("zoneinfo/")[2])
    except ValueError:
        return time.strftime("%z")
    return name


def _note(line: str) -> None:
    _log.info("%s", printable(line))


def _local_domains(settings: Settings, followers: Sequence[Follower]) -> Sequence[str]:
    found = (one.position.local_domains(settings.local_domain) for one in followers)
    return next(filter(None, found), settings.local_domain)


async def _serve(watch: Watch, site: Site, services: list[Service]) -> BaseException | None:
    loop = asyncio.get_running_loop()
    for number in _SIGNALS:
        loop.add_signal_handler(number, watch.stop.set)
    site.watch(watch, loop.create_future())
    stages = loop.run_in_executor(yielding_thread("stages", _NICE), watch.run)
    beside = asyncio.gather(*(service() for service in services))
    [partition] = watch.partitions().values()
    _log.info("ready: %d vertices in %s", partition.counts.vertices, watch.graph.store.place)
    running: list[asyncio.Future[Any]] = [stages, beside]
    ended, _ = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
    return ended.pop().exception()

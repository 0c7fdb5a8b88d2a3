"""What every live runner does beside its stages, and how it ends."""

import asyncio
import logging
import os
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NoReturn

from stream_app.errors import HopwatchError
from stream_app.serving.blocking.orders import Orders
from stream_app.serving.delivery.courier import Backlogs, deliver_alerts
from stream_app.serving.metrics import Metrics
from stream_app.serving.runner import Runner

Service = Callable[[], Awaitable[None]]

_PAUSE = 0.2
_SETTLED = 2
"""Seconds with no lag after which a runner has caught up: the lag is a sample."""

_log = logging.getLogger("hopwatch")


def shared_services(runner: Runner, backlogs: Backlogs) -> list[Service]:
    return [
        partial(follow_orders, runner.orders),
        partial(_review_blocks, runner),
        partial(deliver_alerts, runner, backlogs),
        Metrics(runner).run,
    ]


def set_up_logging() -> None:
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        level=logging.INFO if os.environ.get("HOPWATCH_TRACEBACK") else logging.CRITICAL + 1,
        format="%(asctime)s %(levelname)s %(message)s",
        datefmt="%Y-%m-%dT%H:%M:%SZ",
    )
    _log.setLevel(logging.INFO)


def leave(failure: BaseException | None) -> NoReturn:
    """The exit is hard: the store has all that must be kept, and threads may be waiting for it."""
    if isinstance(failure, HopwatchError):
        _log.error("%s", failure)
        os._exit(failure.exit_code)
    if failure:
        traced = failure if os.environ.get("HOPWATCH_TRACEBACK") else None
        _log.error("stopping: %r", failure, exc_info=traced)
        os._exit(1)
    _log.info("stopped")
    os._exit(0)


async def follow_orders(orders: Orders) -> None:
    await _repeat("following blocks and exemptions", orders.refresh)


async def _review_blocks(runner: Runner) -> None:
    orders, behind_at = runner.orders, time.monotonic()

    def review() -> None:
        nonlocal behind_at
        if 0 not in runner.partitions() or not (orders.blocked or orders.pardons):
            behind_at = time.monotonic()
            return
        progress = runner.graph.progress()
        if runner.lag(progress) != 0:
            behind_at = time.monotonic()
        # A wild time can move a partition's last time, but not its second peak.
        latest = max(counts.peaks[0] for counts, _ in progress)
        orders.review(latest, caught_up=time.monotonic() - behind_at > _SETTLED)

    await _repeat("ending blocks", review)


async def _repeat(activity: str, call: Callable[[], None]) -> None:
    """On a thread of its own, since it may wait for the store."""
    loop, thread, failing = asyncio.get_running_loop(), ThreadPoolExecutor(1, "orders"), False
    while True:
        try:
            await loop.run_in_executor(thread, call)
            failing = False
        except HopwatchError as error:
            if not failing:
                _log.warning("%s must wait: %s", activity, error)
            failing = True
        await asyncio.sleep(_PAUSE)

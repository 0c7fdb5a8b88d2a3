"""The routes for an orchestrator and for Prometheus."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor

from aiohttp import hdrs, web
from prometheus_client.exposition import choose_encoder

from stream_app.errors import HopwatchError
from stream_app.serving.runner import Runner
from stream_app.stores.tables import Store

_STARTING = "starting: compiling kernels"
_STORE_SECONDS = 5
_LOOP_SECONDS = 60


class _Pulse:
    """Notices a call that hangs, which no error would report until its timeout."""

    def __init__(self, subject: str, patience: float) -> None:
        self._subject, self._patience = subject, patience
        self._asked: float | None = None

    async def take(self, ask: Callable[[], Awaitable[object]]) -> None:
        while True:
            self._asked = self._asked or time.monotonic()
            with contextlib.suppress(HopwatchError):
                await ask()
                self._asked = None
            await asyncio.sleep(0.5)

    def silence(self) -> list[str]:
        waited = time.monotonic() - (self._asked or time.monotonic())
        if waited < self._patience:
            return []
        return [f"{self._subject} has not answered for {waited:.0f} s"]


class Health:
    """An outage leaves a worker alive but not ready, since a restart would not mend it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._runner: Runner | None = None
        self._failure: asyncio.Future[BaseException] | None = None
        self._stored = _Pulse(store.place, _STORE_SECONDS)
        self._loop = _Pulse("the worker's event loop", _LOOP_SECONDS)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self._alive),
            web.get("/readyz", self._ready),
            web.get("/metrics", self._metrics),
        ]

    async def watch(self, runner: Runner, failure: asyncio.Future[BaseException]) -> None:
        """For ever. `failure` belongs to the worker's event loop, which is not this one."""
        self._runner, self._failure = runner, failure
        ours, theirs = asyncio.get_running_loop(), failure.get_loop()
        thread = ThreadPoolExecutor(1, "health")
        await asyncio.gather(
            self._stored.take(lambda: ours.run_in_executor(thread, self._store.manifest)),
            self._loop.take(
                lambda: asyncio.wrap_future(
                    asyncio.run_coroutine_threadsafe(asyncio.sleep(0), theirs)
                )
            ),
        )

    def _failed(self) -> list[str]:
        if self._failure and self._failure.done():
            return ["failed: the log says why"]
        return self._loop.silence()

    def _waiting(self) -> list[str]:
        if self._runner is None:
            return [_STARTING]
        outages = self._runner.obstacles()
        reasons = [f"{activity} must wait: {error}" for activity, error in outages.items()]
        if self._runner.recovering:
            reasons.append("recovering: joining the group and loading partitions")
        return reasons + self._stored.silence()

    async def _alive(self, _: web.Request) -> web.Response:
        return _ok_unless(self._failed())

    async def _ready(self, _: web.Request) -> web.Response:
        return _ok_unless(self._failed() or self._waiting())

    async def _metrics(self, request: web.Request) -> web.Response:
        if self._runner is None:
            return _ok_unless([_STARTING])
        encode, content_type = choose_encoder(request.headers.get(hdrs.ACCEPT, ""))
        body = await asyncio.to_thread(encode, self._runner.meters.registry)
        return web.Response(body=body, headers={hdrs.CONTENT_TYPE: content_type})


def _ok_unless(reasons: list[str]) -> web.Response:
    return web.Response(status=503 if reasons else 200, text="\n".join(reasons or ["ok"]) + "\n")

"""A worker's HTTP server."""

import asyncio
import logging
import threading
from typing import TYPE_CHECKING

from aiohttp import hdrs, web
from prometheus_client.exposition import choose_encoder

from stream_app.settings import Settings
from stream_app.web.access import guard
from stream_app.web.address import listen, url_of

if TYPE_CHECKING:
    from stream_app.worker.engine import Engine

_STARTING = "starting: compiling kernels"

_log = logging.getLogger("hopwatch")


class Site:
    """It has a thread and an event loop of its own, so that it answers while kernels compile."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._listener = listen(settings)
        self.url = url_of(self._listener)
        self._engine: Engine | None = None
        self._failure: asyncio.Future[BaseException] | None = None

    def start(self) -> None:
        loop = asyncio.new_event_loop()
        runner = web.AppRunner(self.application(), access_log=None)
        loop.run_until_complete(runner.setup())
        loop.run_until_complete(web.SockSite(runner, self._listener).start())
        threading.Thread(target=loop.run_forever, name="web", daemon=True).start()
        _log.info("serving %s", self.url)

    def watch(self, engine: "Engine", failure: asyncio.Future[BaseException]) -> None:
        self._engine, self._failure = engine, failure

    def application(self) -> web.Application:
        application = web.Application(middlewares=[guard(self._settings.token)])
        application.add_routes(
            [
                web.get("/healthz", self._health),
                web.get("/readyz", self._readiness),
                web.get("/metrics", self._metrics),
            ]
        )
        return application

    def _failed(self) -> list[str]:
        return ["failed: the log says why"] if self._failure and self._failure.done() else []

    def _not_ready(self) -> list[str]:
        if self._engine is None:
            return [_STARTING]
        outages = self._engine.outages.current.copy()
        reasons = [f"{activity} must wait: {error}" for activity, error in outages.items()]
        if self._engine.recovering:
            reasons.append("recovering: joining the group and loading partitions")
        return self._failed() or reasons

    async def _health(self, _: web.Request) -> web.Response:
        return _verdict(self._failed())

    async def _readiness(self, _: web.Request) -> web.Response:
        return _verdict(self._not_ready())

    async def _metrics(self, request: web.Request) -> web.Response:
        if self._engine is None:
            return _verdict([_STARTING])
        encode, content_type = choose_encoder(request.headers.get(hdrs.ACCEPT, ""))
        body = await asyncio.to_thread(encode, self._engine.meters.registry)
        return web.Response(body=body, headers={hdrs.CONTENT_TYPE: content_type})


def _verdict(reasons: list[str]) -> web.Response:
    return web.Response(status=503 if reasons else 200, text="\n".join(reasons or ["ok"]) + "\n")

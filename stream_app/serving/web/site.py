"""A live runner's HTTP server."""

import asyncio
import logging
import threading
from collections.abc import Coroutine
from concurrent.futures import Future
from typing import Any

from aiohttp import hdrs, web

from stream_app.serving.address import listen, url_of
from stream_app.serving.runner import Runner, Sources
from stream_app.serving.web.access import guard
from stream_app.serving.web.api import Api
from stream_app.serving.web.blocked import Blocked
from stream_app.serving.web.health import Health
from stream_app.serving.web.page import asset, live_page
from stream_app.serving.web.parameters import LONGEST_REQUEST
from stream_app.serving.web.refusals import refusals
from stream_app.settings import Settings

_log = logging.getLogger("hopwatch")


class Site:
    """It has a thread and an event loop of its own, so that it answers while kernels compile.

    The port is taken at once, so that a wrong one is the first thing that a worker reports.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._listener = listen(settings)
        self.url = url_of(self._listener)
        self._loop = asyncio.new_event_loop()
        self._running: list[Future[None]] = []  # a loop holds its tasks only weakly

    def start(self, sources: Sources) -> None:
        self._health, api = Health(sources.store), Api(self._settings, sources)
        application = web.Application(middlewares=[refusals, guard(self._settings.token)])
        application.add_routes([*_documents(), *api.routes(), *self._health.routes()])
        application.add_routes(Blocked(self._settings, sources.controls).routes())
        application.on_response_prepare.append(_keep_private)
        runner = web.AppRunner(application, access_log=None, max_line_size=LONGEST_REQUEST)
        self._loop.run_until_complete(runner.setup())
        self._loop.run_until_complete(web.SockSite(runner, self._listener).start())
        threading.Thread(target=self._loop.run_forever, name="web", daemon=True).start()
        self._run(api.sample_throughput())
        _log.info("serving %s", self.url)

    def watch(self, runner: Runner, failure: asyncio.Future[BaseException]) -> None:
        self._run(self._health.watch(runner, failure))

    def _run(self, work: Coroutine[Any, Any, None]) -> None:
        self._running.append(asyncio.run_coroutine_threadsafe(work, self._loop))


def _documents() -> list[web.RouteDef]:
    live, description = live_page(), asset("openapi.json")

    async def page(_: web.Request) -> web.Response:
        headers = {"Content-Security-Policy": f"{live.policy}; frame-ancestors 'none'"}
        return web.Response(text=live.html, content_type="text/html", headers=headers)

    async def openapi(_: web.Request) -> web.Response:
        return web.json_response(text=description)

    return [web.get("/", page), web.get("/openapi.json", openapi)]


async def _keep_private(_: web.Request, response: web.StreamResponse) -> None:
    response.headers[hdrs.CACHE_CONTROL] = "no-store"
    response.headers["X-Content-Type-Options"] = "nosniff"

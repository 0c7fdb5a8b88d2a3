"""The routes for an orchestrator and for Prometheus."""

import asyncio
from typing import TYPE_CHECKING

from aiohttp import hdrs, web
from prometheus_client.exposition import choose_encoder

if TYPE_CHECKING:
    from stream_app.worker.engine import Engine

_STARTING = "starting: compiling kernels"


class Health:
    """`engine` and `failure` are None until the worker has them."""

    def __init__(self) -> None:
        self.engine: Engine | None = None
        self.failure: asyncio.Future[BaseException] | None = None

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self._alive),
            web.get("/readyz", self._ready),
            web.get("/metrics", self._metrics),
        ]

    def _failed(self) -> list[str]:
        return ["failed: the log says why"] if self.failure and self.failure.done() else []

    def _waiting(self) -> list[str]:
        if self.engine is None:
            return [_STARTING]
        outages = self.engine.outages.current.copy()
        reasons = [f"{activity} must wait: {error}" for activity, error in outages.items()]
        if self.engine.recovering:
            reasons.append("recovering: joining the group and loading partitions")
        return reasons

    async def _alive(self, _: web.Request) -> web.Response:
        return _ok_unless(self._failed())

    async def _ready(self, _: web.Request) -> web.Response:
        return _ok_unless(self._failed() or self._waiting())

    async def _metrics(self, request: web.Request) -> web.Response:
        if self.engine is None:
            return _ok_unless([_STARTING])
        encode, content_type = choose_encoder(request.headers.get(hdrs.ACCEPT, ""))
        body = await asyncio.to_thread(encode, self.engine.meters.registry)
        return web.Response(body=body, headers={hdrs.CONTENT_TYPE: content_type})


def _ok_unless(reasons: list[str]) -> web.Response:
    return web.Response(status=503 if reasons else 200, text="\n".join(reasons or ["ok"]) + "\n")

"""The routes that list blocked accounts and release them."""

from urllib.parse import urlsplit

import msgspec
from aiohttp import hdrs, web

from stream_app import clock
from stream_app.errors import InputError
from stream_app.serving.blocking.blocks import Blocks, NotBlockedError
from stream_app.serving.web.lanes import Lane
from stream_app.serving.web.parameters import Parameters
from stream_app.settings import Settings
from stream_app.stores.controls import Controls


class _Release(msgspec.Struct, forbid_unknown_fields=True):
    sender: str
    not_spam: bool = False


class Blocked:
    def __init__(self, settings: Settings, controls: Controls) -> None:
        self._enforce = None if settings.policy_port is None else settings.enforce
        self._blocks = Blocks(controls)
        self._lane = Lane("questions about blocks", threads=1, places=64, seconds=5)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/blocked", self._list),
            web.post("/api/v1/blocked/release", self._release),
        ]

    async def _list(self, request: web.Request) -> web.Response:
        Parameters(request)
        blocks = await self._lane.run(self._blocks.in_force, clock.now())
        return web.json_response(
            {"enforce": self._enforce, "blocked": [block.listed() for block in blocks]}
        )

    async def _release(self, request: web.Request) -> web.Response:
        Parameters(request)
        _check_same_site(request)
        try:
            asked = msgspec.json.decode(await request.read(), type=_Release)
        except (msgspec.MsgspecError, ValueError) as error:
            raise InputError(f'the body must be {{"sender": "..."}}: {error}') from None
        try:
            block = await self._lane.run(self._blocks.named, asked.sender, clock.now())
        except NotBlockedError as error:
            raise web.HTTPNotFound(text=str(error)) from None
        await self._lane.run(self._blocks.release, block, clock.now(), asked.not_spam)
        return web.json_response({"released": block.sender})


def _check_same_site(request: web.Request) -> None:
    """A browser sends its password along from any site, but lets no other one set these headers."""
    headers = request.headers
    if headers.get("X-Hopwatch") != "1" or request.content_type != "application/json":
        raise web.HTTPForbidden(
            text="send the headers 'X-Hopwatch: 1' and 'Content-Type: application/json'"
        )
    if site := headers.get("Sec-Fetch-Site"):  # unlike Host, it survives a proxy
        is_ours = site == "same-origin"
    else:
        hosts = request.host, headers.get(hdrs.X_FORWARDED_HOST)
        is_ours = hdrs.ORIGIN not in headers or urlsplit(headers[hdrs.ORIGIN]).netloc in hosts
    if not is_ours:
        raise web.HTTPForbidden(text="another web site may not release an account")

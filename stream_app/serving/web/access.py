"""Who gets an answer."""

import base64
import hmac

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from stream_app.serving.address import is_loopback

_OPEN_PATHS = ("/healthz", "/readyz")


def guard(token: str | None) -> Middleware:
    @web.middleware
    async def admit(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not token:
            _check_host(request)
        elif request.path not in _OPEN_PATHS:
            _check_token(request, token)
        return await handler(request)

    return admit


def _check_host(request: web.Request) -> None:
    """Any site can point its own name at 127.0.0.1, and so have a browser read from it."""
    try:
        host = request.url.host or ""
    except ValueError:
        host = ""
    if not is_loopback(host):
        raise web.HTTPForbidden(
            text="without a token, only requests addressed to localhost or 127.0.0.1 are answered"
        )


def _check_token(request: web.Request, token: str) -> None:
    offered = _offered(request.headers.get(hdrs.AUTHORIZATION, ""))
    if not hmac.compare_digest(offered, token.encode(errors="surrogateescape")):
        raise web.HTTPUnauthorized(
            text="send the token as 'Authorization: Bearer TOKEN', or as the password of any user",
            headers=[
                (hdrs.WWW_AUTHENTICATE, 'Basic realm="hopwatch", charset="UTF-8"'),
                (hdrs.WWW_AUTHENTICATE, 'Bearer realm="hopwatch"'),
            ],
        )


def _offered(authorization: str) -> bytes:
    """Basic is for browsers: they ask for it themselves, and it stays out of the address bar."""
    scheme, _, value = authorization.encode(errors="surrogateescape").partition(b" ")
    if scheme.lower() == b"bearer":
        return value.strip()
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == b"basic" else b""
    except ValueError:
        return b""

"""Every failure of a request as one JSON shape, with the status that fits it."""

import logging

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from stream_app.errors import HopwatchError, InputError

_log = logging.getLogger("hopwatch")


@web.middleware
async def refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPError as refusal:
        if refusal is request.match_info.http_exception:
            refusal.text = f"{refusal.reason.lower()}: /openapi.json lists the routes"
        headers = refusal.headers.copy()
        del headers[hdrs.CONTENT_TYPE]
        return web.json_response({"error": refusal.text}, status=refusal.status, headers=headers)
    except HopwatchError as error:
        status = 400 if isinstance(error, InputError) else 503
        return web.json_response({"error": str(error)}, status=status)
    except Exception as error:
        _log.error("cannot answer %r: %r", request.path, error)
        return web.json_response({"error": "hopwatch's log says what failed"}, status=500)

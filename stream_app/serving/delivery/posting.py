"""One POST to a receiver, and what its reply means."""

import base64
import re
from contextlib import suppress
from urllib.parse import unquote, urlsplit

import aiohttp

from stream_app.serving.delivery.failures import FAULT, REFUSAL, TIMEOUT, NotTakenError, cause_of
from stream_app.serving.delivery.wording import one_line

_PATIENCE = {
    # A firewall answers 403 or 406 to an id that looks like an attack.
    **dict.fromkeys((400, 403, 406, 409, 413, 415, 422), REFUSAL),
    **dict.fromkeys((500, 502, 504), FAULT),
}
_BYTES_READ = 4096
_WORD = re.compile(r"[^\W_]+")
_WEB_PAGE = re.compile(r"\s*<(!doctype html|html)", re.IGNORECASE)


async def post(
    url: str,
    body: object,
    key: str | None = None,
    *,
    any_reply: bool = False,
    timeout: float = TIMEOUT,
) -> None:
    """Raise NotTakenError, unless the status is 2xx.

    Many servers answer a mistyped path with 200 and their front page. That counts as a failure
    too, except with `any_reply`.
    """
    try:
        async with aiohttp.request(
            "POST",
            url,
            json=body,
            headers={"User-Agent": "hopwatch"} | ({"Idempotency-Key": key} if key else {}),
            timeout=aiohttp.ClientTimeout(total=timeout),
            allow_redirects=False,  # most would turn the POST into a GET that succeeds
        ) as reply:
            status = reply.status
            is_success = 200 <= status < 300
            text = "" if is_success and any_reply else await _start_of(reply)
    except aiohttp.ClientConnectorDNSError:
        raise NotTakenError("its name does not resolve") from None
    except (aiohttp.ClientConnectorError, ValueError) as error:
        raise NotTakenError(cause_of(error)) from None
    except TimeoutError:
        raise NotTakenError(f"no reply in {timeout:g} s", FAULT) from None
    except (aiohttp.ClientError, OSError) as error:
        raise NotTakenError(f"the connection broke ({cause_of(error)})", FAULT) from None
    if not is_success:
        raise NotTakenError(f"status {status}", _PATIENCE.get(status), quoted(text, url))
    if _WEB_PAGE.match(text):
        raise NotTakenError("it answers with a web page: check the path", None, quoted(text, url))


async def _start_of(reply: aiohttp.ClientResponse) -> str:
    data = b""
    with suppress(TimeoutError, aiohttp.ClientError):  # the status stands without the body
        while len(data) < _BYTES_READ and (more := await reply.content.read(_BYTES_READ)):
            data += more
    text = data.decode(errors="replace")
    # Half of a secret would not be known for one.
    return text if reply.content.at_eof() else text.rpartition(" ")[0]


def quoted(reply: str, url: str) -> str:
    """A reply, fit for the log. Servers echo the path and headers, so their words are masked."""
    parts = urlsplit(url)
    login = f"{parts.username or ''}:{parts.password or ''}"
    private = f"{login} {parts.path} {parts.query}"
    basic = base64.b64encode(unquote(login).encode("latin-1", "replace")).decode()
    secrets = set(_WORD.findall(f"{private} {unquote(private)} {basic}".lower()))

    def masked(match: re.Match[str]) -> str:
        word = match[0].lower()
        # An echo may be encoded once more, which joins a secret to the end of an escape.
        is_secret = word in secrets or any(len(one) > 3 and one in word for one in secrets)
        return "*" if is_secret else match[0]

    return one_line(re.sub(r"<[^<>]*>", " ", _WORD.sub(masked, reply)))

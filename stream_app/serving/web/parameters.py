"""A request's query string, checked before any work is done for it."""

import re
from typing import TypeVar

from aiohttp import web

from stream_app.errors import InputError

T = TypeVar("T", bound=str)

MOST_VERTICES = 500
LONGEST_REQUEST = 64 * 1024
"""The bytes of a request line: room for the most vertices, if they are mail addresses."""


class Parameters:
    """Refuses a parameter that is not `known`, since a misspelt one would go unnoticed."""

    def __init__(self, request: web.Request, *known: str) -> None:
        self._query = request.query
        if unknown := sorted(self._query.keys() - known):
            takes = " and ".join(known) or "none"
            raise InputError(f"unknown parameter {unknown[0][:50]!r}: this route takes {takes}")

    def vertices(self, name: str) -> list[str]:
        values = self._query.getall(name, [])
        if not values or not all(map(str.strip, values)):
            raise InputError(f"{name} must be the id of a vertex")
        if len(values) > MOST_VERTICES:
            raise InputError(
                f"a query takes at most {MOST_VERTICES} vertices, not {len(values):,}: "
                "hopwatch query has no limit"
            )
        return values

    def vertex(self, name: str) -> str:
        self._once(name)
        return self.vertices(name)[0]

    def count(self, default: int, most: int) -> int:
        self._once("count")
        text = self._query.get("count", str(default))
        if not (re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= most):
            raise InputError(f"count must be a whole number from 1 to {most:,}, not {text[:50]!r}")
        return int(text)

    def choice(self, name: str, choices: tuple[T, ...]) -> T | None:
        self._once(name)
        text = self._query.get(name)
        if text is not None and text not in choices:
            raise InputError(f"{name} must be {' or '.join(choices)}, not {text[:50]!r}")
        return next((choice for choice in choices if choice == text), None)

    def _once(self, name: str) -> None:
        if len(self._query.getall(name, [])) > 1:
            raise InputError(f"{name} must be given only once")

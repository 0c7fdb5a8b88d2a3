"""Keyword arguments, checked as the flags of `replay` are."""

import dataclasses
import difflib
from collections.abc import Collection, Iterable, Mapping
from datetime import timedelta
from numbers import Integral
from typing import Any

from stream_app.configuration import FIELDS, load_settings
from stream_app.errors import InputError
from stream_app.reading.options import DATE_ORDERS, DECIMALS, FORMATS, TIME_UNITS, ReadOptions
from stream_app.settings import Settings

_GROUPS = ("ranking", "site", "spam", "sketch", "graph")
_CHOICES: dict[str, Collection[object]] = {
    "format": FORMATS,
    "time_unit": TIME_UNITS,
    "decimal": DECIMALS,
    "date_order": DATE_ORDERS,
    "year": range(1970, 10_000),
    "skip_lines": range(2**31),
    **dict.fromkeys(("strict", "header", "comments"), (True, False)),
}
_REPEATABLE = ("recipient_column", "time_column")


def settings_of(given: Mapping[str, object]) -> Settings:
    _check_names(given, [name for name, field in FIELDS.items() if field["group"] in _GROUPS])
    return load_settings({name: _plain(value) for name, value in given.items()}, {}, None)


def _plain(value: object) -> object:
    if isinstance(value, timedelta):
        return value.total_seconds()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else value


def reading_of(given: Mapping[str, object], settings: Settings) -> ReadOptions:
    fields = {field.name for field in dataclasses.fields(ReadOptions)} - {"local_domains"}
    _check_names(given, fields - {f"{name}s" for name in _REPEATABLE} | {*_REPEATABLE})
    options: dict[str, Any] = {}
    for name, value in given.items():
        if value is None:
            continue
        if name in _REPEATABLE:
            options[f"{name}s"] = tuple(
                map(str, value if isinstance(value, list | tuple) else [value])
            )
        elif name not in _CHOICES:
            options[name] = str(value)
        elif isinstance(choices := _CHOICES[name], range):
            options[name] = _whole(name, value, choices)
        elif value in choices:
            options[name] = value
        else:
            raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")
    return ReadOptions(**options, local_domains=settings.local_domain)


def checked_count(count: object) -> int:
    return _whole("count", count, range(1, 1_000_001))


def _whole(name: str, value: object, span: range) -> int:
    if not (isinstance(value, Integral) and int(value) in span):
        raise InputError(
            f"{name} must be a whole number from {span[0]} to {span[-1]}, not {value!r}"
        )
    return int(value)


def _check_names(given: Collection[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = (
                f"did you mean {close[0]!r}?" if close else f"it takes {', '.join(sorted(known))}"
            )
            raise TypeError(f"unexpected keyword argument {name!r}; {hint}")

"""Gather settings from flags, `HOPWATCH_*` variables and a TOML file, in that order."""

import difflib
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from stream_app.errors import InputError
from stream_app.settings import Settings

FIELDS = {field.name: field.metadata for field in fields(Settings) if field.metadata}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def variable_of(name: str) -> str:
    return "HOPWATCH_" + name.upper()


def load_settings(
    flags: Mapping[str, object], environment: Mapping[str, str], file: Path | None
) -> Settings:
    """Each setting takes its value from the first source that has one."""
    sources: list[Mapping[str, tuple[str, object]]] = [
        {name: (flag_of(name), value) for name, value in flags.items() if value not in (None, ())},
        {
            name: (variable_of(name), environment[variable_of(name)])
            for name in FIELDS
            if environment.get(variable_of(name))
        },
        _read_file(file) if file else {},
    ]
    values: dict[str, Any] = {}
    for source in sources:
        chosen = {name: _parse(name, *source[name]) for name in source if name not in values}
        if "phi" in source and "epsilon" in source:
            raise InputError(
                f"{source['phi'][0]} and {source['epsilon'][0]} both set phi: give only one"
            )
        if "epsilon" in chosen:
            chosen["phi"] = chosen["epsilon"] / (1 - chosen["epsilon"])
        values = chosen | values
    return Settings(**values, given=frozenset(values))


def environment_of(settings: Settings) -> dict[str, str]:
    """The variables that hand the chosen settings on to another process."""
    names = settings.given - {"epsilon"}
    return {variable_of(name): _spell(getattr(settings, name)) for name in names}


def _spell(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return str(value)


def _parse(name: str, origin: str, value: object) -> Any:
    try:
        return FIELDS[name]["kind"].parse(_spell(value))
    except ValueError as error:
        arrived = "" if FIELDS[name]["secret"] else f", not {_spell(value)!r}"
        raise InputError(f"{origin} {error}{arrived}") from None


def _read_file(file: Path) -> dict[str, tuple[str, object]]:
    try:
        table = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the settings file {file}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{file} is not TOML in UTF-8: {error}") from None
    found: dict[str, tuple[str, object]] = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in FIELDS:
            close = difflib.get_close_matches(name, FIELDS, n=1)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise InputError(f"{file}: unknown setting {key!r}{hint}")
        if isinstance(value, dict):
            raise InputError(f"{file}: {key} must be a value, not a table")
        found[name] = (f"{file}: {key}", value)
    return found

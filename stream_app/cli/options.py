"""Options that several commands share."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from stream_app.configuration import FIELDS, flag_of, load_settings
from stream_app.settings import SWITCH

Command = Callable[..., Any]

ANALYSIS_SETTINGS = ("ranking", "site", "spam", "sketch", "graph")
LIVE_SETTINGS = ("web", "policy", "blocks", "delivery", *ANALYSIS_SETTINGS)

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
state_option = click.option(
    "--state",
    type=click.Path(file_okay=False, path_type=Path),
    envvar="HOPWATCH_STATE",
    metavar="DIR",
    help="Use this state folder in place of Redis.",
)


def exact_options(command: Command) -> Command:
    """Pass the command `exact`: the centrality to find by BFS, or None for the live ranking."""

    @click.option("--exact", is_flag=True, help="Rank by true harmonic centrality, found by BFS.")
    @click.option("--closeness", is_flag=True, help="Rank by true closeness, found by BFS.")
    @functools.wraps(command)
    def run(*given: Any, exact: bool, closeness: bool, **arguments: Any) -> Any:
        measure = "closeness" if closeness else "harmonic" if exact else None
        return command(*given, exact=measure, **arguments)

    return run


def with_settings(*groups: str) -> Callable[[Command], Command]:
    """Give a command the flags of these groups of settings, and pass it `settings`."""
    names = [name for name, field in FIELDS.items() if field["group"] in groups]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(config: Path | None, **arguments: Any) -> Any:
            flags = {name: arguments.pop(name) for name in names}
            return command(settings=load_settings(flags, os.environ, config), **arguments)

        decorated: Command = click.option(
            "--config",
            type=click.Path(path_type=Path),
            envvar="HOPWATCH_CONFIG",
            metavar="FILE",
            help="TOML file of settings.",
        )(run)
        for name in reversed(names):
            decorated = _option(name)(decorated)
        return decorated

    return decorate


def _option(name: str) -> Callable[[Command], Command]:
    field, flag = FIELDS[name], flag_of(name)
    if field["kind"] is SWITCH:
        return click.option(f"{flag}/--no-{flag[2:]}", default=None, help=field["about"])
    default = f"  [default: {field['shown']}]" if field["shown"] else ""
    return click.option(
        flag,
        metavar=field["kind"].metavar,
        multiple=field["kind"].repeatable,
        help=field["about"] + default,
    )

"""The flags that say how to read a file. None is needed for a file that explains itself."""

import dataclasses
import functools
from typing import Any

import click

from stream_app.cli.options import Command
from stream_app.reading.options import DATE_ORDERS, DECIMALS, FORMATS, TIME_UNITS, ReadOptions

_OPTIONS = (
    click.option(
        "--strict", is_flag=True, help="Stop at the first bad row in place of skipping it."
    ),
    click.option(
        "--format", type=click.Choice(FORMATS), help="Kind of file (default: by content)."
    ),
    click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1251."),
    click.option("--delimiter", metavar="CHAR", help="Between cells: a character, tab or space."),
    click.option("--header/--no-header", default=None, help="Whether a row names the columns."),
    click.option(
        "--skip-lines", type=click.IntRange(0), metavar="N", help="Lines above the table."
    ),
    click.option(
        "--no-comments",
        "comments",
        flag_value=False,
        default=True,
        help="Read lines that start with # or % as rows.",
    ),
    click.option("--sender-column", metavar="COLUMN", help="Its name, or its position from 1."),
    click.option(
        "--recipient-column",
        "recipient_columns",
        metavar="COLUMN",
        multiple=True,
        help="Likewise; repeat it for To, Cc and Bcc.",
    ),
    click.option(
        "--time-column",
        "time_columns",
        metavar="COLUMN",
        multiple=True,
        help="Likewise, or none; repeat it for a date and a time of day.",
    ),
    click.option("--op-column", metavar="COLUMN", help="The column that says delete, or none."),
    click.option(
        "--recipient-separator", metavar="CHAR", help="Between recipients in one cell, or none."
    ),
    click.option("--time-unit", type=click.Choice(TIME_UNITS), help="Unit of numeric times."),
    click.option("--decimal", type=click.Choice(DECIMALS), help="How to read a time of 1,234."),
    click.option("--date-order", type=click.Choice(DATE_ORDERS), help="How to read 03/04/25."),
    click.option(
        "--zone", metavar="ZONE", help="Zone of times that name none.  [default: UTC; watch: local]"
    ),
    click.option(
        "--year",
        type=click.IntRange(1970, 9999),
        metavar="YEAR",
        help="Year in which a syslog file starts.",
    ),
)


def with_reading(command: Command) -> Command:
    """Give a command the flags for reading files, and pass it `reading`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> Any:
        settings = arguments.get("settings")
        arguments["local_domains"] = settings.local_domain if settings else ()
        given = {field.name: arguments.pop(field.name) for field in dataclasses.fields(ReadOptions)}
        return command(reading=ReadOptions(**given), **arguments)

    decorated: Command = run
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated

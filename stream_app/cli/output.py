"""Results go to stdout, progress and notes to stderr. Ids are never read as markup.

rich is imported only where it is used: it takes a twentieth of a short run to load.
"""

import functools
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from stream_app.serving.printing import printable

if TYPE_CHECKING:
    from rich.console import Console


@functools.cache
def _terminal() -> "Console":
    """Notes and the progress bar share it, so that a note does not tear the bar."""
    from rich.console import Console

    return Console(stderr=True, markup=False, highlight=False, emoji=False)


def say(line: str) -> None:
    click.echo(printable(line))


def note(line: str) -> None:
    if sys.stderr.isatty():
        _terminal().print(printable(line), soft_wrap=True)
    else:
        click.echo(printable(line), err=True)


def print_json(value: object) -> None:
    click.echo(json.dumps(value))


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Whole numbers get separators, fractions their useful digits; both align right."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    table = Table(box=None, pad_edge=False)
    for position, column in enumerate(columns):
        numeric = bool(rows) and all(isinstance(row[position], int | float) for row in rows)
        table.add_column(column, justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 10_000  # a pipe gets whole lines
    if title:
        console.print(printable(title), style="bold")
    console.print(table)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.1f}" if abs(value) > 1 else f"{value:.3f}"
    return f"{value:,}" if isinstance(value, int) else printable(str(value))


@contextmanager
def progress(label: str) -> Iterator[Callable[[float | None], None]]:
    """A bar on a terminal. Call the result with the share done, or None if that is unknown."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeRemainingColumn,
    )

    columns = TextColumn(label), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(
        *columns,
        console=_terminal(),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=None)

        def advance(share: float | None) -> None:
            if share is not None:
                bar.update(task, total=1.0, completed=share)

        yield advance

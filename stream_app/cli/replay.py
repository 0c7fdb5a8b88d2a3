"""`hopwatch replay` and `hopwatch demo`: the whole analysis in this process."""

from pathlib import Path
from typing import Any

import click

from stream_app.cli.options import json_option, with_settings
from stream_app.cli.output import note, print_json, progress
from stream_app.cli.reading import with_reading
from stream_app.cli.tables import print_summary
from stream_app.reading.options import ReadOptions
from stream_app.settings import Settings

_ANALYSIS = ("ranking", "spam", "sketch", "graph")


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--state",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Keep the graph in this folder for queries, and continue what is there.",
)
@json_option
@with_settings(*_ANALYSIS)
@with_reading
def replay(
    files: tuple[str, ...],
    state: Path | None,
    as_json: bool,
    settings: Settings,
    reading: ReadOptions,
) -> None:
    """Analyse files of events, with no services. FILE may be - for standard input."""
    from stream_app.reading.files import read_events
    from stream_app.replay import replaying

    with replaying(settings, state) as run:
        with progress("Reading events") as advance:
            source = read_events(files, reading, note, advance)
            run.feed(source)
        with progress("Completing balls") as advance:
            run.finish(advance)
        summary = run.summary() | {"skipped": source.skipped}
    _show(summary, as_json)


@click.command()
@json_option
@with_settings(*_ANALYSIS)
def demo(as_json: bool, settings: Settings) -> None:
    """Analyse a month of generated mail, with simulated spammers in it."""
    from stream_app.replay import Replay
    from stream_app.traffic import generate_traffic

    with progress("Analysing generated mail"):
        run = Replay(settings)
        run.feed([generate_traffic(settings.seed).events])
        run.finish()
    _show(run.summary() | {"skipped": 0}, as_json)


def _show(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(summary)
    else:
        print_summary(summary)

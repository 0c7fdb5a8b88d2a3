"""`hopwatch publish`: send files to the input topic."""

import dataclasses
import signal
from pathlib import Path
from threading import Event, Thread

import click

from stream_app.cli.options import json_option, with_settings
from stream_app.cli.output import note, print_json, progress, say
from stream_app.cli.reading import with_reading
from stream_app.reading.options import ReadOptions
from stream_app.settings import Settings


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--follow", is_flag=True, help="Go on as the log grows or rotates, until stopped.")
@click.option(
    "--positions",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Where --follow keeps its place.  [default: ~/.local/state/hopwatch]",
)
@json_option
@with_settings("kafka", "names", "topics", "site")
@with_reading
def publish(
    files: tuple[str, ...],
    follow: bool,
    positions: Path | None,
    as_json: bool,
    reading: ReadOptions,
    settings: Settings,
) -> None:
    """Send the events of files or mail logs to the input topic.

    Events go in time order, and nothing is sent if a file is refused. A FILE of - is standard
    input. With --follow, a restart goes on from where the last run stopped.
    """
    from stream_app.broker.publishing import follow_files, publish_files
    from stream_app.reading.files import read_events
    from stream_app.reading.following.position_file import default_folder

    if follow:
        folder = positions or default_folder()
        published = follow_files(files, reading, settings, folder, note, stop_on_signal())
    elif positions:
        raise click.UsageError("--positions goes with --follow")
    else:
        with progress("Publishing") as advance:
            published = publish_files(read_events(files, reading, note, advance), settings)
    if as_json:
        print_json(dataclasses.asdict(published))
    else:
        skipped = f"; bad rows skipped: {published.skipped:,}" if published.skipped else ""
        noun = "event" if published.events == 1 else "events"
        say(f"Published {published.events:,} {noun} to {published.topic}{skipped}")


def stop_on_signal() -> Event:
    """The first signal lets the lines in hand be sent and their position saved; a second kills."""
    stop = Event()

    def request_stop(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        # The handler may interrupt a wait on `stop` that holds its lock.
        Thread(target=stop.set).start()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, request_stop)
    return stop

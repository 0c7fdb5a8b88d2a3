"""`hopwatch watch`: the live product in one process."""

from pathlib import Path

import click

from stream_app.cli.options import LIVE_SETTINGS, with_settings
from stream_app.cli.reading import with_reading
from stream_app.reading.options import ReadOptions
from stream_app.settings import Settings


@click.command()
@click.argument(
    "logs", nargs=-1, metavar="[LOG]...", type=click.Path(path_type=Path, readable=False)
)
@click.option(
    "--state",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Keep the graph, the blocks and the place in each log here.",
)
@with_settings(*LIVE_SETTINGS)
@with_reading
def watch(logs: tuple[Path, ...], state: Path, settings: Settings, reading: ReadOptions) -> None:
    """Follow mail logs and stop stolen accounts, in one process.

    It needs no Kafka or Redis. It serves the page, the API and the metrics, and with --policy-port
    tells Postfix whose mail to stop. Either a log or that port will do. A restart goes on where
    the last run stopped.

    \b
    hopwatch watch /var/log/mail.log --state state --local-domain example.org --policy-port 10040
    """
    if not logs and settings.policy_port is None:
        raise click.UsageError("there is nothing to watch: give a LOG, --policy-port, or both")
    for log in logs:
        if str(log) == "-" or (log.exists() and not log.is_file()):
            raise click.UsageError(f"watch needs the path of a log file, and {log} is not one")

    from stream_app.local.watching.process import run_watch

    run_watch(logs, state, reading, settings)

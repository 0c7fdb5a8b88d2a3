"""The commands that run the pipeline and look at it."""

import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import click

from stream_app.cli.options import LIVE_SETTINGS, json_option, state_option, with_settings
from stream_app.cli.output import note, print_json, progress, say
from stream_app.cli.tables import print_alert, print_rankings, print_status
from stream_app.errors import HopwatchError
from stream_app.settings import Settings

WORKER_SETTINGS = ("worker", "names", "records", "topics", *LIVE_SETTINGS)


@click.command()
@with_settings("kafka", "redis", *WORKER_SETTINGS)
def worker(settings: Settings) -> None:
    """Run one worker. Start more, anywhere, to share the partitions."""
    from stream_app.worker.process import run_worker

    run_worker(settings)


@click.command()
@click.option("--wait", is_flag=True, help="Return once all input is applied and published.")
@click.option("--timeout", type=click.FloatRange(0), metavar="SECONDS", help="Give up waiting.")
@state_option
@json_option
@with_settings("kafka", "redis", "names")
def status(
    wait: bool, timeout: float | None, state: Path | None, as_json: bool, settings: Settings
) -> None:
    """Show the counts, and how many input records or log lines wait."""
    if state:
        from stream_app.local.watching.sources import status_of

        reading: Any = nullcontext(partial(status_of, settings, state))
    else:
        from stream_app.worker.status import watching

        reading = watching(settings)
    with reading as read:
        found = wait_for_rest(read, timeout) if wait else read()
    if as_json:
        print_json(found)
    else:
        print_status(found)


def wait_for_rest(read: Any, timeout: float | None = None) -> Any:
    began, most, warned = time.monotonic(), 1, False
    with progress("Waiting for the workers") as advance:
        while not (found := read())["at_rest"]:
            waited, most = time.monotonic() - began, max(most, found["lag"])
            if timeout is not None and waited > timeout:
                raise HopwatchError(f"not at rest after {timeout:g} s: the lag is {found['lag']:,}")
            if waited > 15 and not found["workers"] and not warned:
                note("Nothing is running: start hopwatch worker, or hopwatch watch.")
                warned = True
            advance(1 - found["lag"] / most)
            time.sleep(0.1)
    return found


@click.command()
@click.argument("topic", type=click.Choice(["alerts", "top", "dead-letters"]))
@click.option("--all", "from_start", is_flag=True, help="Print what is there, and exit.")
@state_option
@json_option
@with_settings("kafka", "names")
def tail(
    topic: str, from_start: bool, state: Path | None, as_json: bool, settings: Settings
) -> None:
    """Follow the alerts, the ranking or the dead letters."""
    if state and topic == "dead-letters":
        raise click.UsageError("a state folder has no dead letters: watch logs the lines it skips")
    if state:
        from stream_app.local.watching.sources import tail_folder

        messages = tail_folder(settings, state, topic, follow=not from_start)
    else:
        from stream_app.broker.kafka import Topics
        from stream_app.broker.tailing import read_topic

        name = getattr(Topics(settings), topic.replace("-", "_"))
        messages = read_topic(settings, name, not from_start, note)
    for message in messages:
        if as_json:
            print_json(message)
        elif topic == "alerts":
            print_alert(message)
        elif topic == "top":
            print_rankings(message)
        else:
            say(
                f"partition {message['partition']}, offset {message['offset']}: {message['reason']}"
            )
            say(f"    {message['text'][:200]}")

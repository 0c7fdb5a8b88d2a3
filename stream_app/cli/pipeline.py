"""The commands that run the pipeline and look at it."""

import time
from typing import Any

import click

from stream_app.cli.options import LIVE_SETTINGS, json_option, with_settings
from stream_app.cli.output import note, print_json, progress, say
from stream_app.cli.tables import print_alert, print_ranking, print_status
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
@json_option
@with_settings("kafka", "redis", "names")
def status(wait: bool, timeout: float | None, as_json: bool, settings: Settings) -> None:
    """Show the counts, and how many input records wait."""
    from stream_app.worker.status import watching

    with watching(settings) as read:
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
                note("No worker is running: start one with hopwatch worker.")
                warned = True
            advance(1 - found["lag"] / most)
            time.sleep(0.1)
    return found


@click.command()
@click.argument("topic", type=click.Choice(["alerts", "top", "dead-letters"]))
@click.option("--all", "from_start", is_flag=True, help="Print what is there, and exit.")
@json_option
@with_settings("kafka", "names")
def tail(topic: str, from_start: bool, as_json: bool, settings: Settings) -> None:
    """Follow the alerts, the ranking or the dead letters."""
    from stream_app.broker.kafka import Topics
    from stream_app.broker.tailing import read_topic

    name = getattr(Topics(settings), topic.replace("-", "_"))
    for message in read_topic(settings, name, follow=not from_start):
        if as_json:
            print_json(message)
        elif topic == "alerts":
            print_alert(message)
        elif topic == "top":
            print_ranking(message["top"], f"Most central at {message['time'] or 'no known time'}")
        else:
            say(
                f"partition {message['partition']}, offset {message['offset']}: {message['reason']}"
            )
            say(f"    {message['text'][:200]}")


@click.command()
@click.argument("action", type=click.Choice(["add", "remove", "list"]))
@click.argument("rules", nargs=-1, metavar="[RULE]...")
@json_option
@with_settings("redis", "names")
def exempt(action: str, rules: tuple[str, ...], as_json: bool, settings: Settings) -> None:
    """Change who never draws an alert. Running workers follow within a second.

    A RULE is a sender, @domain, or a pattern such as 'noreply-*@example.org'.
    """
    from stream_app.reading.ids import normalise_id
    from stream_app.stores.redis import RedisStore

    rules = tuple(filter(None, map(normalise_id, rules)))
    if bool(rules) == (action == "list"):
        raise click.UsageError("list takes no RULE" if rules else f"{action} needs a RULE")
    store = RedisStore(settings)
    if action == "remove" and (unknown := set(rules).difference(store.exempt())):
        raise click.UsageError(f"there is no such exemption: {', '.join(sorted(unknown))}")
    current = store.exempt(rules if action == "add" else (), rules if action == "remove" else ())
    if as_json:
        print_json(current)
    else:
        for line in current or ["No sender is exempt."]:
            say(line)

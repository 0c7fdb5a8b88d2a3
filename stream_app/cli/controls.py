"""`hopwatch exempt` and `hopwatch blocked`: overrule the verdicts, while a runner runs."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_app import clock
from stream_app.cli.options import Command, json_option, state_option, with_settings
from stream_app.cli.output import note, print_json, say
from stream_app.errors import InputError
from stream_app.settings import Settings

if TYPE_CHECKING:
    from stream_app.serving.blocking.blocks import Blocks
    from stream_app.stores.controls import Controls


def _open(settings: Settings, state: Path | None, adding: bool) -> "Controls":
    """Those of a state folder, or else those in Redis."""
    from stream_app.stores.controls import FolderControls, RedisControls
    from stream_app.stores.redis import RedisStore

    if state is None:
        return RedisControls(RedisStore(settings))
    if not state.is_dir():
        if not (adding and state.parent.is_dir()):
            raise InputError(f"there is no state folder {state}")
        state.mkdir()
        note(f"{state} is a new state folder: no hopwatch watch has run on it yet.")
    return FolderControls(state)


@click.command()
@click.argument("action", type=click.Choice(["add", "remove", "list"]))
@click.argument("rules", nargs=-1, metavar="[RULE]...")
@state_option
@json_option
@with_settings("redis", "names")
def exempt(
    action: str, rules: tuple[str, ...], state: Path | None, as_json: bool, settings: Settings
) -> None:
    """Change who never draws an alert. Workers and watch follow within a second.

    A RULE is a sender, @domain, or a pattern such as 'noreply-*@example.org'.
    """
    from stream_app.reading.ids import normalise_id

    rules = tuple(filter(None, map(normalise_id, rules)))
    if bool(rules) == (action == "list"):
        raise click.UsageError("list takes no RULE" if rules else f"{action} needs a RULE")
    store = _open(settings, state, adding=action == "add")
    if action == "remove" and (unknown := set(rules).difference(store.exempt())):
        raise click.UsageError(f"there is no such exemption: {', '.join(sorted(unknown))}")
    current = store.exempt(rules if action == "add" else (), rules if action == "remove" else ())
    if as_json:
        print_json(current)
    else:
        for line in current or ["No sender is exempt."]:
            say(line)


@click.group()
def blocked() -> None:
    """See, add and release the blocks on accounts.

    They are in a state folder (--state), or else in Redis. A change holds within a second.
    """


def _verb(name: str, *groups: str) -> Command:
    """Make a subcommand of a function that takes the blocks first."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(state: Path | None, settings: Settings, **arguments: Any) -> None:
            from stream_app.serving.blocking.blocks import Blocks

            command(Blocks(_open(settings, state, adding=name == "add")), settings, **arguments)

        flagged = with_settings(*groups, "redis", "names")(run)
        return blocked.command(name)(state_option(json_option(flagged)))

    return decorate


@_verb("list")
def list_blocks(blocks: "Blocks", _: Settings, as_json: bool) -> None:
    """The accounts that are blocked, newest first, and why."""
    listed = [block.listed() for block in blocks.in_force(clock.now())]
    if as_json:
        print_json(listed)
        return
    for block in listed:
        length = f"until {block['until']}" if block["until"] else "until released"
        say(f"{block['time']}  {block['sender']}  ({length})")
        say(f"    {block['reason']}")
        if block["alert"] and (advice := block["alert"].get("advice")):
            for line in advice.split("\n"):
                say(f"    {line}")
    if not listed:
        say("No account is blocked.")


@_verb("add", "blocks")
@click.argument("account", metavar="ID")
def add(blocks: "Blocks", settings: Settings, account: str, as_json: bool) -> None:
    """Block an account, or an origin such as client:192.0.2.25."""
    from stream_app.reading.mail.naming import account_of
    from stream_app.serving.blocking.blocks import Block, end_of

    if not (sender := account_of(account, ())):
        raise click.UsageError("ID is empty")
    now = clock.now()
    block = Block(sender, now, "operator", "Blocked by an operator.", end_of(settings, now))
    blocks.rewrite(block)
    if as_json:
        print_json(block.listed())
    else:
        say(f"Blocked {sender}.")


@_verb("release")
@click.argument("account", metavar="ID")
@click.option("--not-spam", is_flag=True, help="It was no spam: allow as much again.")
def release(blocks: "Blocks", _: Settings, account: str, not_spam: bool, as_json: bool) -> None:
    """Let an account send again. What it has sent so far will not block it anew."""
    block = blocks.named(account, clock.now())
    blocks.release(block, clock.now(), not_spam)
    if as_json:
        print_json({"released": block.sender})
    else:
        say(f"Released {block.sender}.")

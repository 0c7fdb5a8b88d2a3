"""The entry point: the commands, and how failures end."""

import atexit
import gc
import os
import sys

import click

from stream_app.cli.controls import blocked, exempt
from stream_app.cli.output import note
from stream_app.cli.pipeline import status, tail, worker
from stream_app.cli.publish import publish
from stream_app.cli.query import query
from stream_app.cli.replay import demo, replay
from stream_app.cli.similarity import similarity
from stream_app.cli.state import forget, rebuild, snapshot
from stream_app.cli.up import up
from stream_app.cli.watch import watch
from stream_app.errors import HopwatchError


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Settings come from flags, HOPWATCH_* variables or a --config file, in that order.",
)
@click.version_option(package_name="hopwatch")
def hopwatch() -> None:
    """Watch who writes to whom: spam alerts, a live centrality ranking, neighbourhood queries.

    Try `hopwatch demo`, then `hopwatch replay` on a file of your own.
    """


_PIPELINE = up, worker, publish, status, tail, exempt, blocked
for _command in (demo, replay, watch, *_PIPELINE, query, forget, rebuild, snapshot, similarity):
    hopwatch.add_command(_command)


class _NoPandas:
    """pyarrow loads pandas wherever it finds it, which is slow, and no command has a use for it."""

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


def _start_quickly() -> None:
    # The collector would walk the libraries' objects again and again as they load, and at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here multiplies large matrices
    sys.meta_path.insert(0, _NoPandas())


def main() -> None:
    _start_quickly()
    try:
        hopwatch(prog_name="hopwatch")
    except HopwatchError as error:
        note(f"hopwatch: {error}")
        sys.exit(error.exit_code)
    except Exception as error:
        if os.environ.get("HOPWATCH_TRACEBACK"):
            raise
        note(f"hopwatch: {type(error).__name__}: {error} (HOPWATCH_TRACEBACK=1 shows where)")
        sys.exit(1)

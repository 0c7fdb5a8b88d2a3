"""This checkout and another, such as a release, to be measured in one run."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

HERE = Path(__file__).parent.parent

beside_option = click.option(
    "--beside", metavar="FOLDER|COMMIT", help="Also measure that checkout of hopwatch."
)


@contextmanager
def launchers(beside: str | None) -> Iterator[dict[str, list[str]]]:
    """The command that runs each checkout's `hopwatch`, by name; this one comes last."""
    with tempfile.TemporaryDirectory() as name:
        folders = {beside: _folder_of(beside, Path(name))} if beside else {}
        yield {name: _launcher(folder) for name, folder in (folders | {"this": HERE}).items()}


def _folder_of(checkout: str, empty: Path) -> Path:
    if (Path(checkout) / "stream_app").is_dir():
        return Path(checkout).resolve()
    archive = subprocess.run(["git", "-C", HERE, "archive", checkout], capture_output=True)
    if archive.returncode:
        raise click.UsageError(f"{checkout} is neither a checkout's folder nor a commit")
    subprocess.run(["tar", "-x", "-C", empty], input=archive.stdout, check=True)
    return empty


def _launcher(folder: Path) -> list[str]:
    """With bytecode kept, as an installed package has it."""
    environment = ["env", "-u", "PYTHONDONTWRITEBYTECODE", f"PYTHONPATH={folder}"]
    return [*environment, sys.executable, "-P", "-m", "stream_app"]

"""Installed as a user would install it, the demo runs away from the checkout."""

import json
import os
import subprocess
import sys
import tomllib
from itertools import chain
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from uv import find_uv_bin

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    # The test run's own settings, import path and compiled kernels must not help.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("HOPWATCH_", "NUMBA_", "PYTHONPATH", "VIRTUAL_ENV"))
    }
    result = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def wheel(folder):
    """Built by way of the source archive, so a file missing from either shows."""
    run(find_uv_bin(), "build", "--python", sys.executable, "--out-dir", folder, ROOT, cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


def git_url(folder):
    """Holds what is committed, and nothing else of the work tree."""
    run("git", "clone", "--bare", "--quiet", ROOT, "hopwatch.git", cwd=folder)
    return f"git+{(folder / 'hopwatch.git').as_uri()}"


def test_every_dependency_is_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = chain(project["dependencies"], *project["optional-dependencies"].values())
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pinned = {line.partition("==")[0] for line in lines}
    missing = {canonicalize_name(Requirement(text).name) for text in wanted} - pinned
    assert not missing, "run `make pins`"


@pytest.mark.system
@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_runs_outside_the_checkout(source, tmp_path):
    uv, venv = find_uv_bin(), tmp_path / "venv"
    run(uv, "venv", "--python", sys.executable, venv, cwd=tmp_path)
    options = ["--python", venv, "--constraints", ROOT / "constraints.txt"]
    run(uv, "pip", "install", *options, source(tmp_path), cwd=tmp_path)

    result = json.loads(run(venv / "bin" / "hopwatch", "demo", "--json", cwd=tmp_path))

    assert result["events"] >= result["edges"] > 0
    assert result["alerts"]
    assert result["top"]

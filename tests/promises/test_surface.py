"""Nothing that a release has offered goes away."""

import re
import urllib.request
from pathlib import Path

import pytest

from rig.pipeline import running
from stream_app.cli.main import hopwatch
from tests.promises import surface

RELEASED = Path(__file__).with_name("released.txt").read_text().splitlines()


def assert_kept(found, *kinds):
    released = {line for line in RELEASED if line.startswith(kinds)}
    assert released
    assert sorted(released.difference(found)) == []


def test_commands_and_flags_stay():
    assert_kept(surface.commands(hopwatch), "command", "flag", "choice")


def test_python_names_and_their_parameters_stay():
    assert_kept(surface.python_names(), "python")


@pytest.mark.system
def test_the_keys_that_commands_print_stay(tmp_path):
    assert_kept(surface.printed_keys(tmp_path), "json")


@pytest.mark.system
def test_topic_messages_routes_and_metrics_stay(settings, tmp_path):
    with running(settings, tmp_path) as pipeline:
        worker = pipeline.start("--warm-up", "0").wait_for("ready")
        [url] = re.findall(r"serving (http\S+)", worker.log)
        found = surface.live(pipeline, lambda path: urllib.request.urlopen(url + path).read())
        assert_kept(found, "live")

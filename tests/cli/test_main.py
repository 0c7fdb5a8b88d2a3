"""What every command owes its user: quick help, and one line for a failure."""

import subprocess
import sys

import pytest

from rig.ports import free_port
from stream_app.cli.main import main


@pytest.fixture
def fail(monkeypatch, capsys):
    """Run a command that must fail, and return its exit status and its one line."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hopwatch", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        printed = capsys.readouterr()
        assert printed.out == ""
        [line] = printed.err.splitlines()
        return ending.value.code, line

    return run


@pytest.mark.parametrize("command", [[], ["worker"], ["similarity"], ["query", "top"]])
def test_help_imports_nothing_heavy(command):
    program = [sys.executable, "-X", "importtime", "-m", "stream_app", *command, "--help"]
    done = subprocess.run(program, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numba", "faust", "numpy", "pyarrow"}


@pytest.mark.parametrize("command", ["status", "query top", "exempt list", "rebuild"])
def test_a_redis_that_cannot_be_reached_is_named(fail, broker, monkeypatch, command):
    address = f"127.0.0.1:{free_port()}"
    monkeypatch.setenv("HOPWATCH_KAFKA", broker)
    status, line = fail(*command.split(), "--redis", f"redis://:hunter2@{address}")
    assert status == 1
    assert f"cannot reach Redis at {address}" in line
    assert "hunter2" not in line


@pytest.mark.parametrize("command", ["status", "tail alerts"])
def test_a_broker_that_cannot_be_reached_is_named(fail, redis_url, monkeypatch, command):
    address = f"127.0.0.1:{free_port()}"
    monkeypatch.setenv("HOPWATCH_REDIS", redis_url)
    status, line = fail(*command.split(), "--kafka", address)
    assert status == 1
    assert f"cannot reach Kafka at {address}" in line


def test_bad_input_ends_with_status_2(fail, tmp_path):
    status, line = fail("replay", tmp_path / "absent.csv")
    assert (status, "absent.csv" in line) == (2, True)
    status, line = fail("query", "top", "--state", tmp_path)
    assert (status, "there is no graph" in line) == (2, True)

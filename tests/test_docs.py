"""The manual is true: its examples run, its commands exist, its links lead somewhere."""

import configparser
import doctest
import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

from stream_app.cli.main import hopwatch
from stream_app.configuration import FIELDS, flag_of, load_settings
from stream_app.reading.records import decode_records

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(name, *languages):
    fence = rf"^```(?:{'|'.join(languages)})\n(.*?)^```$"
    return re.findall(fence, PAGES[name].read_text(), re.DOTALL | re.MULTILINE)


def commands(name):
    """The arguments of each hopwatch command, without what the shell takes."""
    lines = "".join(blocks(name, "sh", "console")).replace("\\\n", " ").splitlines()
    lines += re.findall(r"`(hopwatch [^`]*)`", PAGES[name].read_text().replace("\n", " "))
    found = (re.findall(r"(?:^|\$ |&& |worker |bin/)hopwatch ([^|&<>#]*)", line) for line in lines)
    return [shlex.split(text) for some in found for text in some]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for block in blocks(name, "python"):
        if block.startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(block, names, name, None, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            assert not runner.run(example, clear_globs=False).failed
            names = example.globs
        else:
            exec(block, names)


@pytest.mark.parametrize("name", [name for name in PAGES if commands(name)])
def test_commands_and_flags_exist(name):
    for words in commands(name):
        command = hopwatch
        while isinstance(command, click.Group) and words and not words[0].startswith("-"):
            command = command.commands[words.pop(0)]
        known = {flag for one in command.params for flag in one.opts + one.secondary_opts}
        used = {word.split("=")[0] for word in words if re.match(r"--?[a-z]", word)}
        assert used <= known | {"--help"}, f"hopwatch {command.name}"


@pytest.mark.system
def test_the_commands_of_the_readme_run(tmp_path):
    [table] = blocks("README.md", "csv")
    (tmp_path / "mail.csv").write_text(table)
    local = [words for words in commands("README.md") if {"mail.csv", "graph"} & set(words)]
    assert len(local) > 5
    for words in local:
        command = [sys.executable, "-m", "stream_app", *words]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert done.stdout


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_every_setting_is_listed_with_its_default():
    text = PAGES["configuration.md"].read_text()
    rows = dict(re.findall(r"^\| `(--[\w-]+)` \|([^|]*)\|", text, re.MULTILINE))
    assert {flag: default.strip(" `") for flag, default in rows.items()} == {
        flag_of(name): field["shown"] or "" for name, field in FIELDS.items()
    }


def test_the_example_settings_file_loads(tmp_path):
    [table] = blocks("configuration.md", "toml")
    (tmp_path / "hopwatch.toml").write_text(table)
    assert load_settings({}, {}, tmp_path / "hopwatch.toml").window == 300


def test_the_readme_gives_postfix_the_lines_that_are_tested():
    assert blocks("README.md", "ini") == blocks("postfix.md", "ini") != []


def test_the_unit_starts_watch_unprivileged_with_the_manual_s_settings(tmp_path):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(ROOT / "deploy" / "hopwatch.service")
    service = unit["Service"]
    _, name, *words = shlex.split(service["ExecStart"])
    given = hopwatch.commands[name].make_context(name, words).params
    assert given["state"] == Path("/var/lib", service["StateDirectory"])
    manual = PAGES["postfix.md"].read_text()
    assert re.search(rf"useradd --system .* {service['User']}\n", manual)
    assert f"Write `{given['config']}`" in manual
    [table] = blocks("postfix.md", "toml")
    (tmp_path / "hopwatch.toml").write_text(table)
    settings = load_settings({}, {}, tmp_path / "hopwatch.toml")
    assert f"inet:127.0.0.1:{settings.policy_port}," in manual


def test_the_example_event_is_valid():
    [event] = [block for block in blocks("formats.md", "json") if '"sender"' in block]
    decoded = decode_records([event.encode()], [0])
    assert (len(decoded.events), decoded.rejects) == (2, [])


def test_the_public_api_is_what_is_exported():
    listed = {}
    for module, names in re.findall(
        r"^\| `([\w.]+)` \|([^|]*)\|", PAGES["python.md"].read_text(), re.MULTILINE
    ):
        listed.setdefault(module, set()).update(re.findall(r"\w+", names))
    assert "sketches" in listed
    assert listed == {module: set(importlib.import_module(module).__all__) for module in listed}

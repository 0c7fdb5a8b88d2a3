"""What `replay` and `demo` write: the report's data, and the terminal's text."""

import json
import re
from html.parser import HTMLParser
from pathlib import Path

import pytest
from click.testing import CliRunner

from stream_app.cli.main import hopwatch
from stream_app.errors import InputError
from tests.serving.serving import HOSTILE_IDS, MARKUP_FILE


class Report(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.data = [], None
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        if self.data is None and self.tags[-1:] == [("script", {"type": "application/json"})]:
            self.data = json.loads(text)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, color=False):
        arguments = list(map(str, arguments))
        return CliRunner().invoke(hopwatch, arguments, color=color, catch_exceptions=False)

    return invoke


def test_the_demo_writes_a_report_of_what_it_prints(run, tmp_path):
    done = run("demo", "--json")
    printed, data = json.loads(done.stdout), Report("hopwatch-report.html").data
    assert (tmp_path / "hopwatch-report.html").as_uri() in done.stderr
    assert data["alerts"] == printed["alerts"][::-1] != []
    assert data["summary"] == printed | {"alerts": len(printed["alerts"])}
    flow = data["throughput"]
    charted = sum(step["events_per_second"] for step in flow["steps"]) * flow["step_seconds"]
    assert round(charted) == printed["events"]


def test_a_look_up_in_the_report_is_that_of_query(run, mail_file):
    run("replay", mail_file, "--report", "r.html", "--state", "state")
    found = Report("r.html").data["vertices"]
    names = [one["vertex"] for one in found]
    asked = json.loads(run("query", "size", "--state", "state", "--json", "--", *names).stdout)
    assert len(asked) > 10
    assert [{key: one[key] for key in asked[0]} for one in found] == asked


def test_ids_add_no_element_to_the_report_and_it_refers_to_nothing(run, mail_file):
    Path("plain.csv").write_text("sender,recipient\na,b\n")
    run("replay", "plain.csv", "--report", "plain.html")
    run("replay", mail_file, "--report", "hostile.html")
    plain, hostile = Report("plain.html"), Report("hostile.html")
    assert hostile.tags == plain.tags
    newest = next(alert for alert in hostile.data["alerts"] if alert["level"] == "warn")
    assert set(HOSTILE_IDS) <= {newest["sender"], *newest["sample"]}
    links = [value for _, one in plain.tags for key, value in one.items() if key in ("src", "href")]
    assert links == ["data:,"]


def test_markup_ids_are_printed_as_they_are(run):
    printed = run("replay", MARKUP_FILE).stdout
    for name in ("<img src=x>", "=1+1", 'x"; --'):
        assert name in printed


def test_ids_cannot_drive_the_terminal(run):
    events = ({"sender": HOSTILE_IDS[5], "recipient": name, "time": 1e9} for name in HOSTILE_IDS)
    Path("ids.jsonl").write_text("\n".join(map(json.dumps, events)))
    flags = "--rule", "rate", "--threshold", 2, "--warm-up", 0, "--state", "state"
    printed = run("replay", "ids.jsonl", *flags, color=True).output
    assert "1 spam alert" in printed
    assert printed.count(r"\x1b[2J\x1b]0;title\x07\x9b31m") == 3  # alert, damage, ranking
    assert r"evil\u202egro" in printed
    assert "[bold red]rich[/]:smile:" in printed
    printed += run("query", "size", "--state", "state", *HOSTILE_IDS, color=True).output
    printed += run("query", "top", "--state", "state", "--json", color=True).output
    assert not re.search("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]", printed)


@pytest.mark.parametrize(
    ("report", "cause"), [("no/such.html", "no folder no"), ("./in.csv", "overwrite the input")]
)
def test_a_bad_place_for_the_report_is_refused_before_any_work(run, report, cause):
    Path("in.csv").write_text("sender,recipient\na,b\n")
    with pytest.raises(InputError, match=cause):
        run("replay", "in.csv", "--report", report, "--state", "state")
    assert [path.name for path in Path().iterdir()] == ["in.csv"]
    assert Path("in.csv").read_text() == "sender,recipient\na,b\n"

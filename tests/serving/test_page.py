"""The live page and the report, in Chromium."""

import json
import re

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect, sync_playwright

from rig.pipeline import running
from rig.server import installed
from stream_app.cli.main import hopwatch
from tests.serving.serving import HOSTILE_IDS, MARKUP_FILE, Client

pytestmark = pytest.mark.system

PHONE = {"width": 360, "height": 740}
SENDER = HOSTILE_IDS[0]

LOWEST_CONTRAST = """() => {
  const luminance = (colour) => {
    const [r, g, b] = colour.match(/[\\d.]+/g).map((v) => ((v / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const behind = (node) => {
    const colour = getComputedStyle(node).backgroundColor;
    return colour === "rgba(0, 0, 0, 0)" ? behind(node.parentElement) : colour;
  };
  const ratios = [...document.querySelectorAll("header *, main *")]
    .filter((node) => node.textContent)
    .map((node) => luminance(getComputedStyle(node).color) / luminance(behind(node)));
  return Math.min(...ratios.map((ratio) => Math.max(ratio, 1 / ratio)));
}"""

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=installed("chromium"), args=["--disable-gpu", "--disable-quic"]
        )


@pytest.fixture
def visit(browser):
    """Opens a page, which must raise no error or dialog and load nothing from elsewhere."""
    faults, pages = [], []

    def open_page(url, **options):
        page = browser.new_page(**options)
        pages.append(page)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog) or dialog.dismiss())
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda asked: asked.url.startswith(url) or faults.append(asked.url))
        page.goto(url)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not faults


@pytest.fixture(scope="module")
def report(mail_file, tmp_path_factory):
    return report_of(mail_file, tmp_path_factory.mktemp("report"))


def report_of(file, folder):
    arguments = ["replay", str(file), "--report", str(folder / "report.html")]
    CliRunner().invoke(hopwatch, arguments, catch_exceptions=False)
    return (folder / "report.html").as_uri()


@pytest.fixture(params=["live", "report"])
def url(request):
    """The same mail, both ways."""
    if request.param == "live":
        return request.getfixturevalue("served").client.url
    return request.getfixturevalue("report")


def spelt_out(name):
    return "".join(c if c.isprintable() else f"\\u{{{ord(c):x}}}" for c in name)


def look_up(page, vertex):
    page.get_by_label("Look up").fill(vertex)
    page.keyboard.press("Enter")
    return page.locator("#found")


def test_it_shows_the_counts_the_ranking_and_a_look_up(visit, url, served, mail):
    page, top = visit(url), [entry["vertex"] for entry in served.client.ask("top")["top"]]
    expect(page.locator("#ranking button")).to_have_text(list(map(spelt_out, top)))
    expect(page.locator("#ranking li:has(.alerted) button")).to_have_text([SENDER])
    expect(page.locator("#counts")).to_contain_text(f"Events{len(mail):,}")
    expect(page.locator("#throughput svg")).to_be_visible()
    vertex = next(a["sender"] for a in served.client.ask("alerts") if "@" in a["sender"])
    [size] = served.client.ask("size", vertex=vertex)
    found = look_up(page, f" {vertex.upper()}")
    expect(found).to_contain_text(f"one hop{size['one_hop']}Within two hops{size['two_hop']}")
    expect(look_up(page, "<i>nobody")).to_contain_text(re.compile("'<i>nobody'|holds only"))


def test_an_alert_opens_to_its_evidence_and_a_drawing_beside_a_team(visit, url, served):
    alerts = served.client.ask("alerts")
    place, alert = max(enumerate(alerts), key=lambda item: item[1]["links"])
    assert place > 0
    row = visit(url).locator(".alert").nth(place)
    row.get_by_text(alert["sender"]).click()
    expect(row).to_contain_text(alert["reason"])
    expect(row.locator(".group")).to_have_count(2)
    spam, team = row.locator(".group").all()
    assert spam.locator("circle title").all_text_contents() == alert["sample"]
    curves = spam.locator(".links path").count()
    assert curves == len({frozenset(link) for link in alert["sample_links"]}) > 0
    assert team.locator(".links path").count() > 4 * curves


def test_ids_stay_text(visit, url):
    page = visit(url)
    newest = page.locator(".alert").first
    expect(newest.locator("summary bdi")).to_have_text(SENDER)
    newest.locator("details summary").click()
    shown = newest.locator("li").all_text_contents()
    assert set(map(spelt_out, HOSTILE_IDS[1:])) <= set(shown)
    newest.get_by_text("Look up the sender").click()
    expect(page.locator("#found bdi")).to_have_text(SENDER)
    expect(page.locator("img, main script, bdi *, title *")).to_have_count(0)


def test_the_file_of_markup_ids(visit, tmp_path):
    page = visit(report_of(MARKUP_FILE, tmp_path))
    assert set(page.locator("#ranking bdi").all_text_contents()) == {
        "<img src=x>",
        "=1+1",
        'x"; --',
    }
    expect(page.locator("img")).to_have_count(0)


@pytest.mark.parametrize("rows", ["", "a,b\n"], ids=["empty", "untimed"])
def test_a_report_of_next_to_nothing(visit, tmp_path, rows):
    (tmp_path / "few.csv").write_text("sender,recipient\n" + rows)
    page = visit(report_of(tmp_path / "few.csv", tmp_path))
    expect(page.get_by_text("No alerts.")).to_be_visible()
    expect(page.locator("#ranking li")).to_have_count(2 * bool(rows))


def test_it_fits_a_phone_and_is_legible_light_and_dark(visit, url):
    backgrounds = set()
    for scheme in ("light", "dark"):
        page = visit(url, viewport=PHONE, color_scheme=scheme)
        page.locator(".alert details summary").click()
        expect(look_up(page, SENDER).locator("svg")).to_be_visible()
        assert page.evaluate("() => document.documentElement.scrollWidth") == PHONE["width"]
        assert page.evaluate(LOWEST_CONTRAST) >= 4.5
        backgrounds.add(page.evaluate("() => getComputedStyle(document.body).backgroundColor"))
    assert len(backgrounds) == 2


def test_the_live_page_follows_a_worker_that_has_a_token(visit, settings, tmp_path):
    with running(settings, tmp_path) as pipeline:
        flags = "--rule", "rate", "--warm-up", "0", "--session-timeout", "2s"
        worker = pipeline.start("--token", "open sesame", *flags)
        credentials = {"username": "anyone", "password": "open sesame"}
        page = visit(Client.of(worker).url, http_credentials=credentials)
        expect(page.get_by_text("No events yet.", exact=True)).to_be_visible()

        blast = {"sender": "late-comer", "recipient": list(range(30)), "time": 1_700_000_000}
        pipeline.send([json.dumps(blast).encode()])
        expect(page.locator(".alert summary bdi")).to_have_text("late-comer")
        expect(page.locator("#state")).to_have_text("Live")

        worker.kill()
        expect(page.locator("#state")).to_have_text("Not current")
        expect(page.locator("#notice")).to_contain_text("the worker does not answer")
        expect(page.locator(".alert")).to_have_count(1)

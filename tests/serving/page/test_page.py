"""The live page and the report, in Chromium."""

import json
import re

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

from rig.pipeline import running
from rig.waiting import wait_until
from stream_app.cli.main import hopwatch
from stream_app.spam.damage import HOW_TO_JUDGE
from tests.serving.page.looks import PHONE, assert_fits_and_is_legible
from tests.serving.serving import HOSTILE_IDS, MARKUP_FILE, Client

pytestmark = pytest.mark.system

SENDER = HOSTILE_IDS[0]


@pytest.fixture(scope="module")
def report(mail_file, tmp_path_factory):
    return report_of(mail_file, tmp_path_factory.mktemp("report"))


def report_of(file, folder, *flags):
    arguments = ["replay", str(file), "--report", str(folder / "report.html"), *flags]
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
    wait_until(lambda: (now := served.client.ask("top"))["harmonic_time"] == now["time"])
    key, title = ("harmonic", "harmonic") if url.startswith("http") else ("top", "two-hop")
    page, top = visit(url), [entry["vertex"] for entry in served.client.ask("top")[key]]
    expect(page.locator("#measure")).to_contain_text(title)
    expect(page.locator("#ranking button")).to_have_text(list(map(spelt_out, top)))
    expect(page.locator("#ranking li:has(.alerted) button")).to_have_text([SENDER])
    expect(page.locator("#counts")).to_contain_text(f"Events{len(mail):,}")
    expect(page.locator("#throughput svg")).to_be_visible()
    vertex = next(a["sender"] for a in served.client.ask("alerts") if "@" in a["sender"])
    [size] = served.client.ask("size", vertex=vertex)
    found = look_up(page, f" {vertex.upper()}")
    expect(found).to_contain_text(f"one hop{size['one_hop']}Within two hops{size['two_hop']}")
    expect(look_up(page, "<i>nobody")).to_contain_text(re.compile("'<i>nobody'|holds only"))


def test_a_look_up_suggests_the_next_contacts(visit, served):
    vertex = "sales-2@example.org"
    likely = [one["vertex"] for one in served.client.ask("next", vertex=vertex, count=3)]
    assert likely
    expect(look_up(visit(served.client.url), vertex).locator(".next bdi")).to_have_text(likely)


def test_an_alert_opens_to_its_evidence_and_a_drawing_beside_a_team(visit, url, served):
    alerts = served.client.ask("alerts")
    warnings = (item for item in enumerate(alerts) if item[1]["level"] == "warn")
    place, alert = max(warnings, key=lambda item: item[1]["links"])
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
    expect(page.locator(".alert .level").first).to_have_text("block")
    newest = page.locator(".alert", has=page.get_by_text("warning", exact=True)).first
    newest.locator("summary bdi").click()
    expect(newest.locator("summary bdi")).to_have_text(SENDER)
    newest.locator("details summary").click()
    shown = newest.locator("li").all_text_contents()
    assert set(map(spelt_out, HOSTILE_IDS[1:])) <= set(shown)
    newest.get_by_text("Look up the sender").click()
    expect(page.locator("#found bdi")).to_have_text(SENDER)
    expect(page.locator("img, main script, bdi *, title *")).to_have_count(0)


def test_a_first_run_shows_what_went_unjudged_and_then_its_damage(visit, tmp_path):
    rows = (
        {"sender": SENDER, "recipient": f"v{n}@example.net", "time": 1_700_000_000 + n}
        | {"origin": "192.0.2.7", "message": f"Q{n // 50}"}
        for n in range(300)
    )
    (file := tmp_path / "today.jsonl").write_text("\n".join(map(json.dumps, rows)))
    page = visit(report_of(file, tmp_path), viewport=PHONE)
    expect(page.locator("#unjudged bdi")).to_have_text([SENDER])
    expect(page.locator("#unjudged")).to_contain_text(HOW_TO_JUDGE)
    expect(page.locator("#damage, #blocked").locator("visible=true")).to_have_count(0)
    assert_fits_and_is_legible(page)

    page = visit(report_of(file, tmp_path, "--warm-up", "0"), viewport=PHONE)
    expect(page.locator("#unjudged")).to_be_hidden()
    when = "2023-11-14 22:13 to 22:18 UTC"
    expect(page.locator("#damage td")).to_have_text([SENDER, "300", when, "192.0.2.7"])
    expect(page.locator(".alert .facts")).to_contain_text("Sent from192.0.2.7")
    assert_fits_and_is_legible(page)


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
        assert_fits_and_is_legible(page)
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
        expect(page.locator("#notice")).to_contain_text("hopwatch does not answer")
        expect(page.locator(".alert")).to_have_count(1)

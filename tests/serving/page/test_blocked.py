"""The blocked accounts of a real `watch`, in Chromium."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from rig.waiting import wait_until
from rig.watch import Watching, get, page_of
from stream_app.demo.servers import LOOPBACK
from stream_app.serving.blocking.blocks import Blocks
from stream_app.stores.controls import FolderControls
from tests.serving.page.looks import PHONE, assert_fits_and_is_legible
from tests.serving.serving import HOSTILE_IDS

pytestmark = pytest.mark.system

THIEF = HOSTILE_IDS[0]

EVERY_WAY_TO_POST = """async ([url, body]) => {
  const headers = { "Content-Type": "application/json", "X-Hopwatch": "1" };
  const post = { method: "POST", credentials: "include", headers, body };
  await Promise.allSettled([fetch(url, post), fetch(url, { ...post, mode: "no-cors" })]);
  const form = Object.assign(document.createElement("form"), { action: url, method: "POST" });
  form.enctype = "text/plain";
  form.append(Object.assign(document.createElement("input"), { name: body }));
  document.body.append(form);
  form.submit();
}"""


@pytest.fixture(scope="module")
def watching(mail_file, tmp_path_factory):
    flags = "--policy-port", "0", "--enforce", "off"
    with Watching(tmp_path_factory.mktemp("watch"), mail_file, *flags) as started:
        started.start()
        started.rest()
        wait_until(lambda: THIEF in blocked(started))
        yield started


@pytest.fixture
def url(watching):
    return page_of(watching.runs[-1])


def blocked(watching):
    listed = json.loads(get(watching.runs[-1], "/api/v1/blocked"))["blocked"]
    return {block["sender"]: block for block in listed}


def row_of(page, sender):
    return page.locator("#blocks > li", has=page.locator(".who").get_by_text(sender, exact=True))


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_a_block_comes_first_with_its_evidence(visit, watching, url, scheme):
    page, block = visit(url, viewport=PHONE, color_scheme=scheme), blocked(watching)[THIEF]
    expect(page.locator("main h2").first).to_contain_text("Blocked accounts")
    expect(page.locator("#enforcement")).to_contain_text("Enforcement is off")
    row = row_of(page, THIEF)
    expect(row).to_contain_text(block["reason"])
    row.get_by_text("Evidence, and what to do").click()
    expect(row.locator(".advice :is(p, pre)")).to_have_text(block["alert"]["advice"].split("\n"))
    expect(page.locator("img, main script, bdi *")).to_have_count(0)
    assert_fits_and_is_legible(page)


@pytest.mark.parametrize(
    ("button", "not_spam"), [("Release", False), ("Release as not spam", True)]
)
def test_a_button_releases_that_account_alone(visit, watching, url, button, not_spam):
    page, sender = visit(url), f"<b>{not_spam}@example.org".lower()
    expect(row_of(page, THIEF)).to_be_visible()
    watching.ask("blocked", "add", sender)
    row_of(page, sender).get_by_role("button", name=button, exact=True).click()
    expect(page.locator("#released")).to_contain_text(f"Released {sender}")
    expect(row_of(page, sender)).to_have_count(0)
    assert sender not in blocked(watching)
    assert THIEF in blocked(watching)
    assert Blocks(FolderControls(watching.state)).read()[1][sender].not_spam is not_spam


def test_a_release_that_fails_says_so(visit, url):
    page = visit(url)
    page.route("**/release", lambda route: route.abort())
    row_of(page, THIEF).get_by_role("button", name="Release", exact=True).click()
    expect(page.locator("#released")).to_contain_text("Could not release")
    expect(row_of(page, THIEF)).to_be_visible()


class Elsewhere(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(f'<iframe src="{self.server.framed}"></iframe>'.encode())


def test_another_origin_can_neither_post_a_release_nor_frame_the_button(browser, watching, url):
    with ThreadingHTTPServer((LOOPBACK, 0), Elsewhere) as site, browser.new_page() as page:
        site.framed = url
        threading.Thread(target=site.serve_forever, args=[0.02], daemon=True).start()
        with page.expect_console_message(lambda line: "frame-ancestors" in line.text):
            page.goto(f"http://{LOOPBACK}:{site.server_port}/")
        expect(page.frame_locator("iframe").locator("#blocked")).to_have_count(0)
        with page.expect_navigation() as posted:
            body = json.dumps({"sender": THIEF})
            page.evaluate(EVERY_WAY_TO_POST, [f"{url}/api/v1/blocked/release", body])
        site.shutdown()
    assert posted.value.status == 403
    assert THIEF in blocked(watching)

"""What the log is told of a failure, and what goes to a chat."""

import asyncio
import re
import shlex
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rig.certificates import Certificates
from rig.ports import free_port
from stream_app.demo.servers import LOOPBACK
from stream_app.serving.delivery.chat import chat_message
from stream_app.serving.delivery.failures import NotTakenError
from stream_app.serving.delivery.posting import post
from stream_app.spam.advice import advice_for
from tests.pipeline.receiving import SECRET, Hook, alert_named
from tests.serving.delivery.carrying import Carried, receiver_of


def failure_of(url, timeout=30):
    with pytest.raises(NotTakenError) as raised:
        asyncio.run(post(url, {}, timeout=timeout))
    return str(raised.value)


def test_failures_name_their_cause_and_not_the_address(hook, tmp_path):
    hook.answer = lambda _: None
    assert failure_of(hook.url, 0.2) == "no reply in 0.2 s"
    assert failure_of(f"http://{LOOPBACK}:{free_port()}/{SECRET}") == "connection refused"
    with Hook(Certificates(tmp_path)) as secure:
        assert failure_of(secure.url) == "its certificate is not trusted"


def test_a_reply_is_quoted_on_one_short_line_and_without_secrets(hook):
    def echo(request):
        asked = (
            f"{request.path} {quote(request.path.upper(), '')} {request.headers['Authorization']}"
        )
        return f"<h1>Cannot\r\nPOST</h1> \x1b[2J {asked} " + "and more " * 10_000

    hook.answer, hook.say = lambda _: 400, echo
    failure = failure_of(hook.url)
    assert failure.startswith(r'status 400, "Cannot POST \x1b[2J /*?*=* ')
    assert "Basic *" in failure
    assert SECRET not in failure.lower()
    assert failure.isprintable()
    assert len(failure) < 250


@pytest.mark.parametrize(("name", "left"), [("slack", 1), ("alertmanager", 1), ("webhook", 0)])
def test_a_front_page_is_no_delivery_where_the_reply_is_known(hook, name, left):
    hook.say = lambda _: "<!DOCTYPE html><html><title>Log in</title></html>"
    assert len(Carried("a").to(receiver_of(**{name: hook.url}), failures=2).left) == left


def test_a_chat_gets_the_whole_story(hook):
    hook.say = lambda _: "ok"
    advice = advice_for("a@www.example.org")
    Carried(alert_named("a", level="block", advice=advice, origins=["192.0.2.1"])).to(
        receiver_of(slack=hook.url)
    )
    [message] = hook.taken
    assert message["text"].startswith("```\nSpam block: a@example.org\n\nWrote to strangers.\n")
    for part in (advice, "Sent from: 192.0.2.1", "Wrote to: b, c"):
        assert part in message["text"]


MARKUP = ["<!channel>", "<@U1>", "@all", " @here", "```", "`", "\n", "\r", "\u2028", "&", "a"]
MARKUP += ["https://example.net", " www.example.net", "[a](b)", "*", "\u202e", "<" * 400]
OUTSIDERS_TEXT = st.lists(st.sampled_from(MARKUP), min_size=1).map("".join)


@given(OUTSIDERS_TEXT, st.lists(OUTSIDERS_TEXT, min_size=1, max_size=12))
def test_outsiders_text_stays_text_in_a_chat(sender, names):
    message = chat_message(alert_named("a", sender=sender, reason=sender, sample=names))
    [block] = message["blocks"]
    text = block["text"]["text"]
    assert block["text"]["type"] == "plain_text"
    assert message["text"] == f"```\n{text}\n```"
    assert not re.search(r"[`<>]|://|\swww\.|(?<!\w)@", text)
    assert all(line.isprintable() for line in text.split("\n"))
    assert text.count("\n") <= 6
    assert len(text) <= 3000


@given(OUTSIDERS_TEXT)
def test_no_command_is_cut_inside_its_quotes(sender):
    alert = alert_named("a", sender=sender, level="block", advice=advice_for(sender))
    for line in chat_message(alert)["text"].split("\n"):
        if line.startswith("    "):
            assert shlex.split(line)

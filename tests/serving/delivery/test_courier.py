"""Which alerts wait, which go first and which are given up, whatever a receiver answers."""

import random

import pytest

from stream_app.errors import InputError
from tests.pipeline.receiving import SECRET, alert_named
from tests.serving.delivery.carrying import Carried, receiver_of

IDS = [f"n{number}" for number in range(16)]


@pytest.mark.parametrize("status", [302, 400, 401, 403, 404, 409, 413, 415, 422, 429, 500, 503])
def test_no_status_loses_an_alert_if_every_alert_gets_it(hook, status):
    receiver, carried = receiver_of(webhook=hook.url), Carried("a", "b", "c")
    hook.answer = lambda _: status
    assert len(carried.to(receiver, failures=25).left) == 3
    hook.answer = lambda _: 200
    carried.to(receiver)
    assert hook.ids == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("status", "never"), [(400, IDS[1:2]), (403, IDS[:13]), (413, IDS[:-1:2]), (500, IDS[2:4])]
)
def test_alerts_that_are_never_taken_hold_up_no_others(hook, caplog, status, never):
    hook.answer = lambda alert: status if alert["id"] in never else 200
    hook.say = lambda _: "no thanks"
    carried = Carried(*IDS).to(receiver_of(webhook=hook.url))
    assert hook.ids == [one for one in IDS if one not in never]
    assert (carried.count("refused"), carried.count("delivered")) == (len(never), len(hook.ids))
    assert f"will not get {never[0]}: " in caplog.text
    assert f'status {status}, "no thanks"' in caplog.text


def test_an_alert_with_none_behind_it_is_kept(hook):
    hook.answer = lambda alert: 400 if alert["id"] == "b" else 200
    carried = Carried("a", "b").to(receiver_of(webhook=hook.url), failures=20)
    assert [waiting.place for waiting in carried.left] == ["b"]


@pytest.mark.parametrize("failures", range(1, 8))
def test_an_address_that_is_mended_between_two_requests_gets_each_alert_once(hook, failures):
    hook.answer = lambda _: 400 if len(hook.requests) <= failures else 200
    Carried("a", "b", "c").to(receiver_of(webhook=hook.url))
    assert sorted(hook.ids) == ["a", "b", "c"]


def test_a_flaky_receiver_gets_each_alert_once(hook):
    chance = random.Random(1)
    hook.answer = lambda _: chance.choice([200, 500, 500, 502, 504])
    Carried(*IDS).to(receiver_of(webhook=hook.url))
    assert sorted(hook.ids) == sorted(IDS)


def test_a_receiver_can_take_blocks_only(hook):
    alerts = alert_named("warn", level="warn"), "older", alert_named("block", level="block")
    carried = Carried(*alerts).to(receiver_of(webhook=hook.url, blocks_only="webhook"))
    assert (hook.ids, carried.count("refused")) == (["block"], 0)


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ({"webhook": f"http://[::1/{SECRET}"}, "--webhook has no valid host and port"),
        ({"slack": f"http://127.0.0.1:99999/{SECRET}"}, "--slack has no valid host and port"),
        ({"alertmanager": f"http://user@/{SECRET}"}, "--alertmanager has no valid host and port"),
        (
            {"email": "a@example.org", "smtp": "127.0.0.1:99999"},
            "--smtp has no valid host and port",
        ),
        (
            {"email": "é@example.org", "smtp": "127.0.0.1:1"},
            ".* ASCII addresses, not é@example.org",
        ),
        ({"blocks_only": "slack"}, "--blocks-only slack needs --slack"),
    ],
)
def test_bad_settings_are_refused_without_showing_a_secret(flags, error):
    with pytest.raises(InputError, match=f"^{error}$"):
        receiver_of(**flags)

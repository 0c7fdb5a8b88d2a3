"""Blocks and releases, in Redis and in a folder alike."""

import dataclasses
import sqlite3

import pytest

from stream_app import clock
from stream_app.clock import DAY, SECOND, rfc3339
from stream_app.errors import InputError
from stream_app.serving.blocking.blocks import Block
from stream_app.serving.blocking.orders import Orders
from stream_app.serving.meters import Meters
from stream_app.stores.controls import FolderControls, RedisControls
from stream_app.stores.redis import RedisStore

EVE = "eve@example.org"


@pytest.fixture(params=["redis", "folder"])
def controls(request, settings, tmp_path):
    return (
        FolderControls(tmp_path)
        if request.param == "folder"
        else RedisControls(RedisStore(settings))
    )


@pytest.fixture
def orders(settings, controls):
    return Orders(settings, controls, Meters())


def alert(sender=EVE, level="block", age=SECOND, **more):
    time = rfc3339(clock.now() - age)
    return {"sender": sender, "level": level, "time": time, "reason": "Too many.", **more}


def blocked(orders):
    orders.refresh()
    return sorted(filter(orders.block_on, orders.blocked))


def test_only_a_block_blocks_and_another_process_learns_of_it(settings, controls, orders):
    other = Orders(settings, controls, Meters())
    assert blocked(other) == []
    orders.heed([alert("ana@example.org", "warn"), alert()])
    assert blocked(other) == [EVE]


def test_an_alert_that_comes_again_after_the_release_blocks_nobody(orders):
    raised = alert()
    orders.heed([raised])
    orders.blocks.release(orders.blocks.named("EVE", clock.now()), clock.now(), not_spam=True)
    orders.heed([raised])
    assert blocked(orders) == []
    assert orders.pardons[EVE].not_spam
    orders.heed([alert(age=-SECOND)])
    assert blocked(orders) == [EVE]


def test_the_service_s_block_holds_before_it_is_stored_and_gains_its_alert(orders):
    orders.impose(EVE, "One too many.")
    assert orders.block_on(EVE)
    assert blocked(orders) == [EVE]
    orders.heed([raised := alert()])
    [block] = orders.blocks.in_force(clock.now())
    assert (block.by, block.alert) == ("policy", raised)


def test_a_block_for_a_set_time_ends_as_a_release_does(settings, controls, monkeypatch):
    orders = Orders(dataclasses.replace(settings, block_for=3600), controls, Meters())
    orders.heed([raised := alert()])
    assert blocked(orders) == [EVE]
    later = clock.now() + DAY // 24
    monkeypatch.setattr(clock, "now", lambda: later)
    assert blocked(orders) == []
    assert orders.pardon_of(EVE).time > later - DAY // 24  # before any review
    orders.review(clock.now(), caught_up=True)
    orders.heed([raised])
    assert blocked(orders) == []


def test_an_incident_in_old_mail_blocks_only_if_the_mail_ends_with_it(orders):
    orders.heed([alert("past@example.org", age=9 * DAY), alert(age=5 * DAY)])
    orders.refresh()
    orders.review(clock.now() - 5 * DAY, caught_up=True)
    assert blocked(orders) == [EVE]
    orders.review(clock.now(), caught_up=True)
    assert blocked(orders) == [EVE]


def test_an_exemption_lifts_every_block_but_an_operator_s(controls, orders):
    orders.heed([alert()])
    orders.blocks.place(Block("bo@example.org", clock.now(), "operator", "By hand."))
    controls.exempt(add=["@example.org"])
    assert blocked(orders) == ["bo@example.org"]
    orders.review(clock.now(), caught_up=True)
    assert [block.sender for block in orders.blocks.in_force(clock.now())] == ["bo@example.org"]
    assert orders.blocks.named("Bo+news@example.org", clock.now()).by == "operator"


def test_a_login_that_could_be_two_accounts_releases_neither(orders):
    orders.heed([alert(), alert("eve@example.com")])
    with pytest.raises(InputError, match="could be"):
        orders.blocks.named("eve", clock.now())
    with pytest.raises(InputError, match="'zed' is not blocked"):
        orders.blocks.named("zed", clock.now())


def test_a_forgotten_id_is_in_no_byte_of_the_controls(settings, tmp_path):
    controls = FolderControls(tmp_path)
    orders, gone = Orders(settings, controls, Meters()), "gone@example.org"
    orders.heed([alert(gone), alert(sample=["kept@example.org", gone], claimed_senders=[gone])])
    orders.blocks.release(orders.blocks.named(gone, clock.now()), clock.now())
    controls.exempt(add=[gone])
    orders.blocks.forget([gone])
    controls.scrub()
    stored = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert (b"kept@" in stored, b"gone@" in stored) == (True, False)
    assert blocked(orders) == [EVE]


def test_newer_controls_are_refused(tmp_path):
    with sqlite3.connect(tmp_path / "controls.sqlite") as database:
        database.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match=r"has format 3.*upgrade hopwatch"):
        FolderControls(tmp_path).exempt()


def test_an_old_block_does_not_swallow_today_s(orders):
    orders.heed([alert(age=5 * DAY), alert()])
    orders.refresh()
    orders.review(clock.now(), caught_up=False)
    assert blocked(orders) == [EVE]

"""Alerts by e-mail, through a real Postfix."""

import json
import time
from email import message_from_bytes, policy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rig.ports import free_port
from rig.postfix import Postfix
from rig.waiting import wait_until
from rig.watch import Watching, policy_port_of
from stream_app.demo.servers import LOOPBACK
from stream_app.serving.delivery.mail import is_own_mail, letter_of
from stream_app.settings import Settings
from tests.pipeline.receiving import alert_named
from tests.serving.delivery.carrying import Carried, receiver_of

OPERATORS = ("abuse@example.org", "oncall@example.net")
SETTINGS = Settings(email=OPERATORS)
INJECTIONS = ["\r\nBcc: thief@example.net", "\n.\n", "=?utf-8?q?=0D=0ABcc:_x?=", "=", "?", "é"]
INJECTIONS += ["\x00", "\u2028", " ", "w" * 90, "https://example.net"]


@pytest.fixture(scope="module")
def server():
    with Postfix(
        "smtpd_recipient_restrictions = check_recipient_access"
        " inline:{gone@example.org=REJECT, full@example.org=DEFER}",
        "smtpd_sender_restrictions = check_sender_access inline:{banned@example.org=REJECT}",
        "smtpd_helo_restrictions = reject_non_fqdn_helo_hostname",
        "message_size_limit = 2000",
    ) as postfix:
        yield postfix


def mailed(server, name):
    server.drain()
    return [
        one for one in server.received() if f"<{name}.hopwatch@" in str(one.message["Message-ID"])
    ]


@pytest.mark.system
def test_a_block_reaches_the_operators_and_nobody_else(server):
    sender = "thief" + "".join(INJECTIONS[:3])
    block = alert_named("block", level="block", sender=sender, advice="Run:\n    postqueue -j\n.")
    receiver = receiver_of(email=OPERATORS, smtp=server.address, blocks_only="email")
    Carried("warning", block).to(receiver)
    copies = mailed(server, "block")
    assert sorted(name for one in copies for name in one.recipients) == list(OPERATORS)
    assert not mailed(server, "warning")
    for one in copies:
        assert all(is_own_mail(SETTINGS, one.sender, name) for name in one.recipients)
        assert one.message["Subject"].startswith(r"[hopwatch] Spam block: thief\r\nBcc")
        assert one.message["Auto-Submitted"] == "auto-generated"
        assert "Run:\n    postqueue -j\n.\n\nTime:" in one.message.get_content()


@pytest.mark.system
@pytest.mark.parametrize(
    ("name", "wrong", "logged"),
    [
        ("gone", {"email": "gone@example.org"}, 'reply 554 to gone@example.org, "5.7.1'),
        ("full", {"email": (OPERATORS[0], "full@example.org")}, "reply 450 to full@example.org"),
        ("banned", {"email_from": "banned@example.org"}, "Sender address rejected"),
        ("closed", {"smtp": f"{LOOPBACK}:{free_port()}"}, "connection refused"),
    ],
)
def test_mended_settings_get_what_waited(server, caplog, name, wrong, logged):
    right = {"email": OPERATORS[0], "email_from": "alerts@example.org", "smtp": server.address}
    carried = Carried(name, "next").to(receiver_of(**right | wrong), failures=10)
    assert logged in caplog.text
    carried.to(receiver_of(**right))
    assert [one.sender for one in mailed(server, name)] == ["alerts@example.org"]


@pytest.mark.system
def test_neither_a_mailbox_nor_a_letter_that_is_refused_holds_up_the_rest(server, caplog):
    large = alert_named("large", advice="Too long.\n" * 500)
    receiver = receiver_of(email=("gone@example.org", OPERATORS[0]), smtp=server.address)
    assert Carried(large, "small").to(receiver).count("refused") == 1
    assert [list(one.recipients) for one in mailed(server, "small")] == [[OPERATORS[0]]]
    assert "reply 552 to the message" in caplog.text
    assert "other addresses only: reply 554 to gone@example.org" in caplog.text


@pytest.mark.system
def test_an_alert_gets_out_while_its_machine_and_its_sender_are_blocked(tmp_path):
    (log := tmp_path / "mail.jsonl").touch()
    port = free_port()
    asking = f"check_policy_service inet:{LOOPBACK}:{port}"
    restrictions = (
        f"smtpd_{stage}_restrictions = {asking}" for stage in ("recipient", "end_of_data")
    )
    flags = "--policy-port", port, "--warm-up", 0, "--local-domain", "example.org"
    with Postfix(*restrictions) as postfix, Watching(tmp_path, log, *flags) as watching:
        mailing = "--email", OPERATORS[1], "--email-from", "alerts@example.org"
        policy_port_of(watching.start(*mailing, "--smtp", postfix.address))
        for name in (f"client:{LOOPBACK}", "alerts@example.org"):
            watching.ask("blocked", "add", name)

        def is_stopped():
            return not postfix.send(
                "alerts@example.org", ["x@example.net"], client=LOOPBACK
            ).accepted

        wait_until(is_stopped, 30)
        victims = [f"{number}@example.net" for number in range(200)]
        blast = {"sender": "thief@example.org", "recipient": victims, "time": time.time()}
        log.write_text(json.dumps(blast) + "\n")
        [alert] = wait_until(watching.alerts, 30)
        [letter] = wait_until(lambda: mailed(postfix, alert["id"]), 30)
        assert letter.message["Subject"] == "[hopwatch] Spam block: thief@example.org"
        assert watching.rest()["alerts"] == 1


@given(st.lists(st.sampled_from(INJECTIONS), min_size=1).map("".join))
def test_outsiders_text_adds_no_header_or_link(text):
    sent = letter_of(SETTINGS, alert_named("a", sender=text, sample=[text])).as_bytes()
    read = message_from_bytes(sent, policy=policy.default)
    assert sent.isascii()
    assert read.keys() == letter_of(SETTINGS, alert_named("a")).keys()
    assert read["Subject"].isprintable()
    assert "://" not in read["Subject"] + read.get_content()


def test_own_mail_is_only_that_to_the_operators():
    assert is_own_mail(SETTINGS, "Hopwatch@example.org", "OnCall@example.net")
    assert not is_own_mail(SETTINGS, "hopwatch@example.org", "victim@example.net")
    assert not is_own_mail(SETTINGS, "thief@example.org", "abuse@example.org")
    assert not is_own_mail(Settings(), "hopwatch@example.org", "abuse@example.org")

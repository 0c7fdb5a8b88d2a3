"""The commands that a block suggests, run as they are printed."""

import os
import subprocess

import pytest

from rig.postfix import RELAY, Postfix
from stream_app.spam.advice import advice_for
from tests.spam.mailing import EVE


def commands(sender):
    return [line.strip() for line in advice_for(sender).split("\n") if line.startswith("    ")]


@pytest.mark.parametrize(
    "sender", ["a'; echo x; '@b", "$(echo x)`echo y`@b", "a\n    echo x\x1b[2J", "--help", "é b"]
)
def test_an_id_is_one_word_whatever_it_holds(sender):
    hold, release = commands(sender)
    script = f'hopwatch() {{ printf %s "${{@: -1}}"; }}; {release}'
    assert subprocess.check_output(["bash", "-c", script], text=True) == sender
    assert subprocess.run(["bash", "-nc", hold], check=False).returncode == 0
    assert (hold + release).isprintable()


@pytest.mark.system
def test_the_hold_takes_that_senders_queued_mail_and_no_other():
    with Postfix("defer_transports = smtp relay lmtp") as postfix:
        postfix.send("carla@example.org", ["a@far.example"], login="eve")
        postfix.send("carla@example.org", ["b@far.example"], login="carla")
        postfix.send("any@example.org", ["c@far.example"], client=RELAY)
        postfix.submit("web@example.org", ["d@far.example"])
        postfix.drain()
        path = f"{os.environ['PATH']}:/usr/sbin"
        environment = os.environ | {"MAIL_CONFIG": str(postfix.config), "PATH": path}
        for held, sender in enumerate((EVE, f"client:{RELAY}", "uid:0"), 1):
            subprocess.run(["bash", "-c", commands(sender)[0]], env=environment, check=True)
            assert len(postfix.queued("hold")) == held
        [spared] = postfix.queued("deferred")
        assert b"b@far.example" in subprocess.check_output(
            ["postcat", "-q", spared], env=environment
        )

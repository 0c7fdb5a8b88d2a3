"""Each log of inputs/mail gives the result that expected.json states for it."""

import json

import pytest
from click.testing import CliRunner

from stream_app.cli.main import hopwatch
from stream_app.errors import InputError
from tests.reading.outcome import INPUTS

EXPECTED = json.loads((INPUTS / "mail/expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_sample_gives_its_result(name):
    right = dict(EXPECTED[name]["right"])
    arguments = ["replay", str(INPUTS / "mail" / name), "--json", *EXPECTED[name]["flags"]]
    done = CliRunner().invoke(hopwatch, arguments)
    if "exit" in right:
        assert isinstance(done.exception, InputError)
        assert done.exception.exit_code == right["exit"]
        return
    assert done.exit_code == 0, (done.output, done.exception)
    found = json.loads(done.stdout)
    found["alerted"] = sorted({alert["sender"] for alert in found["alerts"]})
    found["senders_alerted"] = len(found["alerted"])
    unjudged = [burst["sender"] for burst in found.get("unjudged", ())]
    for key, senders in (("sender_has", found["alerted"]), ("named", found["alerted"] + unjudged)):
        if text := right.pop(key, None):
            assert any(text in sender for sender in senders), senders
    right.pop("or_exit", None)
    assert {key: found[key] for key in right} == right
    assert (found["skipped"], found["left_out"]) == (0, [])

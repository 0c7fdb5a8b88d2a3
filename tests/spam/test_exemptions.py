import pytest

from rig.streams import crowd, messages, replayed
from stream_app.local.replay import replaying
from stream_app.settings import Settings
from stream_app.spam.exemptions import Exemptions
from stream_app.stores.controls import FolderControls


@pytest.mark.parametrize(
    ("rule", "exempt", "not_exempt"),
    [
        (" News@Example.org ", "news@example.org", "xnews@example.org"),
        ("Alice", "Alice", "alice"),
        ("@Example.org", "a@example.org", "a@example.org.evil.test"),
        ("@example.org", "a@b@example.org", "a@mail.example.org"),
        ("@example.org", "b@example.org", "example.org"),
        ("@*.example.org", "a@mail.example.org", "a@notexample.org"),
        ("noreply-*@example.org", "noreply-7@example.org", "noreply-7@exampleXorg"),
        ("+4470?", "+44701", "+447012"),
        ("BOT-*", "bot-1", "robot-1"),
        ("[bot]*", "[bot]7", "b7"),
    ],
)
def test_a_rule_covers_what_it_says_and_no_more(rule, exempt, not_exempt):
    exemptions = Exemptions([rule, "other-*"])
    assert exempt in exemptions
    assert not_exempt not in exemptions


def test_a_replay_heeds_the_exemptions_of_its_state_folder(tmp_path):
    FolderControls(tmp_path).exempt(add=["news"])
    with replaying(Settings(warm_up=0), tmp_path) as replay:
        replay.feed([messages(("news", crowd("r", 20), 0), ("spam", crowd("r", 20), 1))])
        replay.finish()
    assert [alert["sender"] for alert in replay.alerts] == ["spam"]


def test_no_rule_exempts_nobody():
    assert "a@example.org" not in Exemptions([])


def test_an_exempt_senders_mail_still_builds_the_graph():
    events = messages(("news", crowd("r", 20), 0), ("spam", crowd("r", 20), 1))
    summary = replayed(Settings(warm_up=0, exempt=("news",)), events).summary()
    assert [alert["sender"] for alert in summary["alerts"]] == ["spam"]
    assert (summary["edges"], summary["bursts"]) == (40, 2)


@pytest.mark.parametrize(
    ("rule", "sender", "domains", "is_exempt"),
    [
        ("carla", "carla@example.org", ["example.org"], True),
        ("carla@example.org", "carla", ["example.org"], True),
        ("@example.org", "carla", ["example.org"], True),
        ("carla", "carla@far.example", ["example.org"], False),
        ("carla@far.example", "carla", ["example.org"], False),
        ("carla", "carla@example.org", [], True),
        ("carla@example.org", "carla", [], True),
        ("carla@example.org", "carla@far.example", [], False),
    ],
)
def test_a_login_matches_in_either_spelling(rule, sender, domains, is_exempt):
    assert (sender in Exemptions([rule], domains)) == is_exempt

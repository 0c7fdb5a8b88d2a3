import pytest

from stream_app.events import Direction
from stream_app.spam.sides import is_inside
from tests.spam.mailing import BLAST, EVE, HOUR, events_of, fresh, sent, summary_of, verdicts

IN, OUT, INTERNAL, UNKNOWN = Direction.IN, Direction.OUT, Direction.INTERNAL, Direction.UNKNOWN
SITE = ("example.org", "example.com")


@pytest.mark.parametrize(
    ("sender", "domain", "direction", "local", "is_blocked"),
    [
        (EVE, "far.example", UNKNOWN, SITE, True),
        (EVE, "example.com", UNKNOWN, SITE, False),
        (EVE, "example.com", OUT, SITE, False),
        (EVE, "notexample.org", UNKNOWN, SITE, True),
        (EVE, "example.com", UNKNOWN, (), True),
        (EVE, "example.com", INTERNAL, (), False),
        (EVE, "example.org", UNKNOWN, (), False),
        ("eve", "far.example", UNKNOWN, SITE, True),
        ("uid:33", "far.example", OUT, (), True),
        ("eve@hosted.example", "far.example", OUT, SITE, True),
        ("eve@far.example", "other.example", UNKNOWN, (), True),
    ],
)
def test_only_mail_to_the_outside_blocks(sender, domain, direction, local, is_blocked):
    recipients = fresh(60, domain)
    found = verdicts(sent(sender, recipients, 0, direction=direction), local_domain=local)
    assert (BLAST[-1] in found) == is_blocked
    if direction == UNKNOWN:
        assert is_inside(sender, recipients[0], local) != is_blocked


@pytest.mark.parametrize("domain", ["example.org", "other.example"])
@pytest.mark.parametrize(("sender", "direction"), [("news@far.example", UNKNOWN), (EVE, IN)])
def test_inbound_mail_is_judged_only_on_request_and_never_blocked(sender, direction, domain):
    rows = [
        row
        for number, recipient in enumerate(fresh(200, domain))
        for row in sent(sender, [recipient], number, direction=direction, origin=f"10.0.0.{number}")
    ]
    summary = summary_of(rows)
    assert (summary["edges"], summary["bursts"], summary["alerts"]) == (len(events_of(rows)), 0, [])
    assert verdicts(rows, judge_inbound=True) == BLAST[:1]


def test_forged_inbound_mail_spends_nothing_of_a_users_budget():
    forged = sent(EVE, fresh(100), 0, direction=IN)
    assert verdicts(forged + sent(EVE, fresh(8), HOUR, direction=OUT)) == []


def test_a_small_burst_to_colleagues_is_spared():
    staff = fresh(200, "example.org")
    past = [row for one in staff for row in sent(one, ["desk@example.org"], -2 * HOUR)]
    assert verdicts(past + sent(EVE, staff[:29], 0)) == []
    assert verdicts(past + sent(EVE, staff, 0)) == [("warn", "burst", 37)]


def test_ids_without_domains_are_no_outsiders_whatever_their_producer_calls_out():
    numbers = [f"n{number}" for number in range(30)]
    found = [verdicts(sent("eve", numbers, 0, 90, direction=way)) for way in (OUT, UNKNOWN)]
    reasons = summary_of(sent("eve", numbers, 0, 90, direction=OUT))["alerts"][0]["reason"]
    assert found[0] == found[1]
    assert "outside" not in reasons

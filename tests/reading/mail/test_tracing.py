"""A message counts once, for whoever handed it in, whatever befalls it afterwards."""

import pytest

from stream_app.events import Direction, Mail, Outcome
from stream_app.reading.mail.naming import BLOCKED_REPLY
from tests.reading.mail.stories import (
    FILTER,
    LOCAL,
    OUTSIDER,
    PC,
    RELAY,
    arrival,
    delivery,
    filtered,
    message,
    refusal,
    removal,
    spelt,
)
from tests.reading.outcome import NINE

EVE, BOSS, PAT, ANA = "eve@example.org", "boss@example.org", "pat@far.example", "ana@example.org"
IDS = ["AAAAA1", "AAAAA2", "AAAAA3"]


@pytest.mark.parametrize("race", [False, True])
@pytest.mark.parametrize(("ids", "piped"), [(IDS[:2], False), (IDS, False), (IDS[:2], True)])
def test_filters_after_the_queue(read, ids, piped, race):
    found = read(spelt(filtered(ids, BOSS, [PAT, ANA], race=race, piped=piped, login=EVE)))
    assert found.rows == [(EVE, PAT, NINE), (EVE, ANA, NINE)]
    assert found.mail == [
        Mail(PC, "AAAAA1", BOSS, Direction.OUT),
        Mail(PC, "AAAAA1", BOSS, Direction.INTERNAL),
    ]


def test_inbound_mail_is_inbound_behind_a_filter_too(read):
    found = read(spelt(filtered(IDS, PAT, [ANA], client=OUTSIDER)))
    assert (found.pairs, found.mail) == ([(PAT, ANA)], [Mail(OUTSIDER, IDS[0], "", Direction.IN)])


@pytest.mark.parametrize("accepted_at", [0, 2])
def test_a_filter_before_the_queue(read, accepted_at):
    accepted = f"proxy-accept: END-OF-MESSAGE: 250 Ok: queued as AAAAA1; from=<{BOSS}> to=<{PAT}>"
    lines = [(0, "smtpd[9]", f"NOQUEUE: client=pc[{PC}], sasl_method=PLAIN, sasl_username={EVE}")]
    lines += message("AAAAA1", BOSS, [PAT], takes=1, client=LOCAL)
    assert read(spelt([*lines, (accepted_at, "smtpd[9]", accepted)])).pairs == [(EVE, PAT)]


def test_a_filter_that_names_only_the_first_id(read):
    lines = arrival("AAAAA1", BOSS, login=EVE) + message("AAAAA2", BOSS, [PAT], takes=2)[1:]
    back = f"AAAAA2: client=localhost[{LOCAL}], orig_queue_id=AAAAA1, orig_client=pc[{PC}]"
    lines.insert(3, (0, "smtpd[8]", back))
    assert read(spelt(lines + delivery("AAAAA1", PAT, 1, relay=FILTER))).pairs == [(EVE, PAT)]


def test_a_message_that_the_postmaster_requeues(read):
    lines = arrival("AAAAA1", BOSS, login=EVE, count=2) + delivery("AAAAA1", ANA)
    lines.append((60, "pickup", f"AAAAA2: uid=105 from=<{BOSS}> orig_id=AAAAA1"))
    lines += message("AAAAA2", BOSS, [ANA, PAT], 60)[1:]
    assert read(spelt(lines)).rows == [(EVE, ANA, NINE), (EVE, PAT, NINE)]


def test_an_alias_that_is_expanded_before_a_filter(read):
    lines = arrival("AAAAA1", PAT, client=OUTSIDER, count=2)
    members = ["one@far.example", "two@far.example"]
    lines += message("AAAAA2", PAT, members, takes=2, client=LOCAL)
    for member in members:
        reply = "250 Ok: queued as AAAAA2"
        lines += delivery("AAAAA1", member, 1, "choir@example.org", FILTER, reply)
    found = read(spelt(lines))
    assert (found.pairs, found.mail[0].direction) == ([(PAT, "choir@example.org")], Direction.IN)


def test_a_forward_is_not_the_senders_doing(read):
    lines = arrival("AAAAA1", PAT, client=OUTSIDER) + arrival("AAAAA2", PAT, header="AAAAA1")[1:]
    lines += delivery("AAAAA1", ANA, relay="local", reply="forwarded as AAAAA2")
    lines += delivery("AAAAA2", "ana@home.example", 1, named=ANA)
    assert read(spelt(lines)).pairs == [(PAT, ANA)]


def test_probes_and_bounces_are_nobodys(read):
    lines = arrival("AAAAA1", "double-bounce@mx.example.org")[1:] + arrival("AAAAA2", "")[1:]
    lines += delivery("AAAAA1", PAT, status="deliverable") + delivery("AAAAA2", PAT)
    found = read(spelt(lines))
    assert found.pairs == []
    assert "nothing was judged" in found.left_out[0]


def test_a_script_cannot_hide_behind_the_null_sender_but_an_automatic_reply_is_nobodys(read):
    lines = message("AAAAA1", PAT, [ANA], client=OUTSIDER) + message("AAAAA2", "", [PAT], uid=5000)
    lines += message("AAAAA3", "", ["new@far.example"], uid=33)
    assert read(spelt(lines)).pairs == [(PAT, ANA), ("uid:33", "new@far.example")]


@pytest.mark.parametrize(("dsn", "outcome"), [("5.1.1", Outcome.BOUNCED), ("5.7.1", 0)])
def test_only_a_recipient_who_is_not_there_has_bounced(read, dsn, outcome):
    lines = arrival("AAAAA1", EVE, login=EVE) + delivery("AAAAA1", PAT, status="bounced", dsn=dsn)
    assert read(spelt(lines)).mail[0].outcome == outcome


def test_refusals_count_for_the_login_of_their_session_or_else_of_their_client(read):
    lines = refusal(BOSS, "first@far.example") + message("AAAAA1", BOSS, [PAT], 1, login=EVE)
    lines += refusal(BOSS, "later@far.example", 60, pid=9)
    lines += refusal(BOSS, "probe@far.example", 70, OUTSIDER) + refusal(PAT, ANA, 70, OUTSIDER)
    lines += refusal(BOSS, "denied@far.example", 80, reason="554 Relay access denied", pid=10)
    found = read(spelt(lines))
    assert found.pairs == [(EVE, "first@far.example"), (EVE, PAT), (EVE, "later@far.example")]
    assert [mail.outcome for mail in found.mail] == [Outcome.REFUSED, 0, Outcome.REFUSED]


def test_a_refusal_in_a_strangers_words_counts_if_its_session_has_a_login(read):
    lines = refusal(BOSS, "first@far.example", reason="554 Recipient rejected: Access denied")
    lines += message("AAAAA1", BOSS, [PAT], 1, login=EVE)
    assert read(spelt(lines)).pairs == [(EVE, "first@far.example"), (EVE, PAT)]


def test_an_outsider_who_is_refused_shifts_no_blame_from_a_private_or_a_shared_address(read):
    lines = message("AAAAA1", ANA, [PAT], login=ANA)
    reason = "553 Sender address rejected: not logged in"
    lines += refusal(ANA, "a@far.example", 5, reason=reason, pid=8)
    lines += refusal(ANA, "b@far.example", 5, "172.17.0.1", pid=8)
    found = read(spelt(lines))
    assert found.pairs == [(ANA, PAT), ("client:172.17.0.1", "b@far.example")]


def test_a_refusal_may_name_its_login(read):
    [(at, daemon, text)] = refusal(BOSS, PAT)
    line = at, daemon, f"{text} sasl_method=PLAIN sasl_username={EVE}"
    assert read(spelt([line])).pairs == [(EVE, PAT)]


@pytest.mark.parametrize("client", [PC, "192.168.1.7"])
@pytest.mark.parametrize(("other", "blamed"), [(EVE, [EVE]), (ANA, []), (None, [])])
def test_a_refusal_is_never_put_on_a_colleague(read, client, other, blamed):
    lines = message("AAAAA1", ANA, [PAT], login=other, client=client)
    lines += message("AAAAA2", EVE, [PAT], login=EVE, client=client)
    lines += refusal(ANA, "new@far.example", 60, client, pid=9)
    assert [sender for sender, _ in read(spelt(lines)).pairs[2:]] == blamed


def test_the_policy_service_tells_of_its_own_refusals(read):
    lines = message("AAAAA1", EVE, [PAT], login=EVE)
    lines += refusal(BOSS, PAT, 1, reason=f"450 4.7.1 <{PAT}>: Recipient rejected: {BLOCKED_REPLY}")
    lines += arrival("AAAAA2", BOSS, 2, login=EVE)[:1]
    ends = f"{BLOCKED_REPLY}; from=<{BOSS}> to=<{PAT}> proto=ESMTP helo=<pc>"
    lines.append((2, "smtpd", f"AAAAA2: hold: RCPT from unknown[{PC}]: <{PAT}>: {ends}"))
    lines.append((2, "smtpd", f"AAAAA2: reject: END-OF-MESSAGE from unknown[{PC}]: 450 {ends}"))
    found = read(spelt(lines))
    assert (found.pairs, found.left_out) == ([(EVE, PAT)], [])


def test_a_bare_login_goes_with_its_mailbox_and_not_with_a_hosts_name(read):
    lines = arrival("AAAAA1", "root@mx.example.org", uid=0)
    lines += delivery("AAAAA1", "root@mx.example.org", relay="local")
    lines += message("AAAAA2", PAT, [ANA], 1, client=OUTSIDER)
    lines += message("AAAAA3", "eve@forged.example", [PAT], 2, login="eve")
    assert read(spelt(lines)).pairs[-1] == (EVE, PAT)
    assert read(spelt(lines), local_domains=("example.net",)).pairs[-1] == ("eve@example.net", PAT)


def test_users_behind_a_relay_are_known_by_their_mailboxes_or_by_coming_back(read):
    lines = message("AAAAA1", PAT, [ANA], client=OUTSIDER)
    for number in range(5):
        lines += message(f"BBBBB{number}", f"u{number}@example.org", [PAT], 1, client=RELAY)
    lines += message("CCCCC1", ANA, [PAT], 2, client=RELAY)
    lines += message("CCCCC2", "u4@example.org", [PAT], 4000, client=RELAY)
    spared = [f"u{number}@example.org" for number in range(3)]
    senders = [sender for sender, _ in read(spelt(lines)).pairs]
    assert senders == [PAT, *spared, *[f"client:{RELAY}"] * 2, ANA, "u4@example.org"]


def test_an_outsider_who_claims_a_colleagues_address_answers_for_it(read):
    found = read(spelt(message("AAAAA1", BOSS, [ANA], client=OUTSIDER)))
    assert found.pairs == [(f"client:{OUTSIDER}", ANA)]
    assert found.mail == [Mail(OUTSIDER, "AAAAA1", BOSS, Direction.IN)]


@pytest.mark.parametrize("thief", [{"login": EVE}, {"uid": 33}, {"client": LOCAL}])
@pytest.mark.parametrize("relay", [None, "127.0.0.1[127.0.0.1]:2525"])
def test_a_remote_servers_reply_moves_no_mail_between_accounts(read, thief, relay):
    def log(reply):
        lines = arrival("AAAAA1", ANA, login=ANA)
        lines += message("AAAAA2", "x@forged.example", [PAT, "b@far.example"], 1, 2, **thief)
        lines += delivery("AAAAA1", "trap@evil.example", 2, relay=relay, reply=reply)
        return spelt(lines + removal("AAAAA1", 2))

    assert read(log("250 Ok: queued as AAAAA2")).rows == read(log("250 Ok")).rows


@pytest.mark.parametrize(
    "text",
    [
        f"x>, sasl_method=PLAIN, sasl_username={BOSS}",
        f"x> sasl_method=PLAIN sasl_username={BOSS} helo=<x",
        f"x> sasl_method=PLAIN sasl_username={BOSS} x",
        f"x>\r2025-03-14T09:00:00.000000+00:00 mx postfix/smtpd[7]: AAAAA1: client=x[{RELAY}]",
        "x> mx postfix/qmgr[7]: AAAAA1: removed",
        "x>, orig_to=<ana@example.org>, relay=local, status=deliverable (queued as AAAAA1",
    ],
)
def test_an_outsiders_text_is_never_a_field_or_a_line(read, text):
    def log(text):
        lines = arrival("AAAAA1", EVE, login=EVE, header=text)
        lines += arrival("AAAAA2", f'"{text}"@evil.example', client=OUTSIDER, header=f"2{text}")
        lines += refusal(f'"{text}"@evil.example', PAT, client=OUTSIDER, helo=text, pid=9)
        lines += delivery("AAAAA1", PAT, reply=f"250 {text}") + delivery("AAAAA2", ANA)
        return spelt(lines + removal("AAAAA1") + removal("AAAAA2"))

    found = read(log(text), strict=True)
    assert found.pairs[0] == (EVE, PAT)
    assert [mail.direction for mail in found.mail] == [Direction.OUT, Direction.IN]
    assert found.pairs[1][0].endswith("@evil.example")


def test_a_sender_of_the_clients_choosing_is_no_login(read):
    lines = message("AAAAA1", PAT, [ANA], client=OUTSIDER)
    lines[0] = (0, "smtpd", f"{lines[0][2]}, sasl_sender=x, sasl_username={BOSS}")
    assert read(spelt(lines)).pairs == [(PAT, ANA)]


def test_an_outsider_cannot_make_a_domain_local(read):
    lines = message("AAAAA1", PAT, ["ana+SRS=h=t=far.example=x@example.org"], client=OUTSIDER)
    found = read(spelt(lines + message("AAAAA2", EVE, [PAT], 1, login=EVE)))
    assert found.mail[-1].direction == Direction.OUT
    assert "local domains example.org (" in found.notes


@pytest.mark.parametrize(
    "spelling",
    [
        "pat%far.example",
        "far.example!pat@example.org",
        "pat+x%far.example@example.org",
        '"pat@far.example"@example.org',
        "pat+srs=a=b=example.org=ana@far.example",
    ],
)
def test_no_spelling_makes_an_outsider_a_colleague(read, spelling):
    to, named = (spelling, None) if "+srs" in spelling else (PAT, spelling)
    lines = arrival("AAAAA1", EVE, login=EVE) + delivery("AAAAA1", to, named=named)
    found = read(spelt(lines + removal("AAAAA1")), local_domains=("example.org",))
    assert (found.pairs, found.mail[0].direction) == ([(EVE, PAT)], Direction.OUT)


@pytest.mark.parametrize(
    "reason",
    ["554 5.7.1 Client host rejected: Access denied", "554 5.7.1 blocked using list.example"],
)
def test_a_stranger_at_a_users_address_is_not_taken_for_her(read, reason):
    lines = message("AAAAA1", ANA, [PAT], login=ANA)
    lines += refusal(ANA, "new@far.example", 60, reason=reason, pid=9)
    assert read(spelt(lines)).pairs == [(ANA, PAT)]


@pytest.mark.parametrize("race", [False, True])
def test_mail_with_no_message_id_counts_once_through_a_pipe(read, race):
    text = spelt(filtered(IDS[:2], BOSS, [PAT], race=race, piped=True, login=EVE))
    assert read(text.replace(f"message-id=<{IDS[0]}>", "message-id=<>", 1)).pairs == [(EVE, PAT)]


def test_an_application_that_sets_no_message_id_loses_no_mail(read):
    lines = filtered(IDS[:2], ANA, [PAT], piped=True, client=LOCAL)
    lines += filtered(["BBBBB1", "BBBBB2"], ANA, [PAT], 60, piped=True, client=LOCAL)
    text = spelt(lines + message("CCCCC1", ANA, [PAT], 7200, client=LOCAL))
    for id in (IDS[0], "BBBBB1"):
        text = text.replace(f"message-id=<{id}>", "message-id=<>", 1)
    assert read(text).rows == [(ANA, PAT, NINE + at) for at in (0, 60, 7200)]


def test_a_refusal_of_a_message_with_no_login_is_not_put_on_one(read):
    lines = message("AAAAA1", ANA, [PAT], login=ANA) + arrival("AAAAA2", ANA, 5)[:1]
    [(at, daemon, text)] = refusal(ANA, "new@far.example", 5)
    lines.append((at, daemon, text.replace("NOQUEUE", "AAAAA2")))
    assert read(spelt(lines)).pairs == [(ANA, PAT)]


def test_held_mail_that_is_deleted_is_said_to_be_left_out(read):
    lines = message("AAAAA1", ANA, [PAT], login=ANA) + arrival("AAAAA2", EVE, 1, login=EVE)[:2]
    found = read(spelt([*lines, (9, "postsuper", "AAAAA2: removed")]))
    assert found.pairs == [(ANA, PAT)]
    assert "on hold (1)" in found.left_out[0]


@pytest.mark.parametrize("is_filtered", [False, True])
def test_the_relay_transport_may_lead_to_a_smarthost_or_to_the_site(read, is_filtered):
    ids = [[f"{letter * 5}{step}" for step in range(1 + is_filtered)] for letter in "AB"]
    lines = filtered(ids[0], EVE, [PAT], login=EVE)
    lines += filtered(ids[1], PAT, ["bo@example.net"], 5, client=OUTSIDER)
    lines = [(at, "relay/smtp" if "mx.far" in text else who, text) for at, who, text in lines]
    found = read(spelt(lines))
    assert [mail.direction for mail in found.mail] == [Direction.OUT, Direction.IN]
    assert "example.net" in found.notes
    assert "far.example" not in found.notes


def test_a_transport_that_filters_and_then_delivers(read):
    lines = arrival("AAAAA1", PAT, client=OUTSIDER)
    lines += delivery("AAAAA1", ANA, relay="dovecot-spamass") + removal("AAAAA1")
    assert [mail.direction for mail in read(spelt(lines)).mail] == [Direction.IN]

from stream_app.events import Direction, Outcome

EVE, PAT, ANA = "eve@example.org", "pat@far.example", "ana@example.org"
ID, NEXT = "52E9000Ab004100", "52E9001Ab004101"
SENT = "delay=00:00:01, mailer=esmtp, pri=1, relay=mx.far.example. [198.51.100.4], dsn=2.0.0"
SAVED = "delay=00:00:00, mailer=local, pri=1, dsn=2.0.0, stat=Sent"


def log(*lines):
    return "".join(f"2025-03-14T09:00:00Z mx sendmail[7]: {line}\n" for line in lines)


def arrival(id, sender, count, relay, header="<1@x>"):
    return f"{id}: from={sender}, size=9, class=0, nrcpts={count}, msgid={header}, relay={relay}"


def test_a_login_with_a_refusal_a_list_and_a_bounce(read):
    found = read(
        log(
            f"AUTH=server, relay=pc [203.0.113.9] (may be forged), authid={EVE}, mech=PLAIN",
            f"{ID}: <gone@example.org>... User unknown",
            arrival(ID, "<boss@x>", 3, "pc [203.0.113.9] (may be forged)"),
            f"{ID}: to=<{PAT}>,<b@far.example>, ctladdr=<{EVE}> (500/500), {SENT}, stat=Sent (ok)",
            f"{ID}: to=<c@far.example>, mailer=esmtp, dsn=5.1.1, stat=User unknown",
            f"{ID}: {NEXT}: DSN: User unknown",
            f"{NEXT}: to=<boss@x>, {SENT}, stat=Sent (ok)",
        ),
        strict=True,
    )
    recipients = ["gone@example.org", PAT, "b@far.example", "c@far.example"]
    assert (found.pairs, found.left_out) == ([(EVE, to) for to in recipients], [])
    assert [mail.outcome for mail in found.mail] == [Outcome.REFUSED, 0, 0, Outcome.BOUNCED]


def test_a_scripts_message_passes_from_one_sendmail_to_the_other(read):
    handed = f"relay=[127.0.0.1] [127.0.0.1], stat=Sent ({NEXT} Message accepted for delivery)"
    found = read(
        log(
            arrival(ID, "x@forged.example", 1, "www-data@localhost"),
            arrival(NEXT, "<x@forged.example>", 1, "localhost [127.0.0.1]"),
            f"{ID}: to={PAT}, ctladdr=x@forged.example (33/33), mailer=relay, {handed}",
            f"{NEXT}: to=<{PAT}>, {SENT}, stat=Sent (ok)",
        )
    )
    assert found.pairs == [("uid:www-data", PAT)]


def test_an_alias_counts_once_and_its_mail_is_inbound(read):
    members = ",".join(f"m{number}@far.example" for number in range(14))
    lines = arrival(ID, f"<{PAT}>", 14, "[198.51.100.4]"), f"{ID}: to={members}, {SENT}, stat=Sent"
    assert [mail.direction for mail in read(log(*lines)).mail] == [Direction.IN]


def test_a_message_id_is_never_the_client(read):
    hostile = arrival(ID, f"<{PAT}>", 1, "[198.51.100.4]", "<x>, relay=boss@localhost, relay=[::1]")
    found = read(log(hostile, f"{ID}: to=<{ANA}>, {SAVED}"))
    assert (found.pairs, found.mail[0].origin) == ([(PAT, ANA)], "198.51.100.4")


def test_a_refusal_waits_for_a_slow_sender_and_a_login_ends_with_its_session(read):
    def sent(id, to):
        return arrival(id, "<x@x>", 1, "[127.0.0.1]"), f"{id}: to=<{to}>, {SENT}, stat=Sent (ok)"

    text = log(f"AUTH=server, relay=[127.0.0.1], authid={EVE}, mech=PLAIN")
    text += log(f"{ID}: <gone@example.org>... User unknown")
    text += log(*sent(ID, PAT)).replace("09:00:00", "09:00:30")
    text += log(*sent(NEXT, "b@far.example")).replace("09:00:00", "12:00:00").replace("<1@", "<2@")
    found = read(text)
    assert [to for sender, to in found.pairs if sender == EVE] == ["gone@example.org", PAT]
    assert len(found.pairs) == 3


def test_a_long_list_of_recipients_comes_in_pieces(read):
    lines = [f"{ID}: to={to}, {SENT}, stat=Sent (ok)" for to in (f"<{PAT}>, [more]", "<b@x>")]
    found = read(log(arrival(ID, f"<{EVE}>", 2, "eve@localhost"), *lines), strict=True)
    assert [to for _, to in found.pairs] == [PAT, "b@x"]

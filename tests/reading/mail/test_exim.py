import pytest

from stream_app.events import Direction, Mail, Outcome

EVE, PAT, ANA = "eve@example.org", "pat@far.example", "ana@example.org"
ID, LONG_ID = "1tsAbA-000400-Kq", "1tsAbB-00000000401-2Kq9"
SENT = 'R=lookuphost T=remote_smtp H=mx.far.example [198.51.100.4] X=TLS1.3 CV=yes C="250 OK"'
SAVED = f'=> ana <{ANA}> R=virtual_user T=dovecot_virtual_delivery C="250 2.0.0 <{ANA}> Saved"'


def log(*lines):
    return "".join(f"2025-03-14 09:00:00 {line}\n" for line in lines)


@pytest.mark.parametrize("listed", ["", f" for {ANA} Gone@far.example {PAT}"])
def test_a_login_on_cpanel(read, listed):
    client = "H=pc.isp.example ([10.0.0.2]) [203.0.113.9]:50000 P=esmtpsa X=TLS1.2:AES:256"
    found = read(
        log(
            "cwd=/var/spool/exim 3 args: /usr/sbin/exim -Mc " + ID,
            f'{ID} <= boss@x {client} A=dovecot_login:eve+example.org S=9 id=1@x T="Hi"{listed}',
            f"{ID} {SAVED}",
            f"{ID} ** Gone@far.example R=lookuphost T=remote_smtp H=mx [198.51.100.4]: 550 5.1.1",
            f"{ID} == {PAT} R=lookuphost T=remote_smtp defer (110): Connection timed out",
            f"{ID} => {PAT} {SENT}",
            f'{LONG_ID} <= <> R={ID} U=mailnull P=local S=9 T="Mail delivery failed" for boss@x',
            f"{LONG_ID} => boss@x {SENT}",
        ),
        strict=True,
    )
    assert found.pairs == [(EVE, ANA), (EVE, "gone@far.example"), (EVE, PAT)]
    assert found.mail[:2] == [
        Mail("203.0.113.9", ID, "boss@x", Direction.INTERNAL),
        Mail("203.0.113.9", ID, "boss@x", Direction.OUT, Outcome.BOUNCED),
    ]


def test_a_script_counts_under_its_user(read):
    lines = f"{LONG_ID} <= x@forged.example U=shop P=local S=9", f"{LONG_ID} => {PAT} {SENT}"
    assert read(log(*lines)).pairs == [("uid:shop", PAT)]


def test_a_scanner_hands_mail_back(read):
    found = read(
        log(
            f"{ID} <= {PAT} H=mx.far.example [198.51.100.4] P=esmtp S=9 id=1@far.example",
            f"{LONG_ID} <= {PAT} U=mail P=spam-scanned S=99 id=1@far.example",
            f"{LONG_ID} {SAVED}",
            f"{LONG_ID} Completed",
            f"{ID} => ana <{ANA}> R=spamcheck_director T=spamcheck",
            f"{ID} Completed",
        )
    )
    assert (found.pairs, found.mail[0].direction) == ([(PAT, ANA)], Direction.IN)


@pytest.mark.parametrize(
    "text",
    [
        "x) [192.0.2.1] P=esmtpa A=plain:boss S=1",
        "x) [192.0.2.1] P=esmtpa A=plain:boss S=1 for a",
        'x) [192.0.2.1] P=esmtpa A=plain:boss S=1 T="',
        f"x) [192.0.2.1] F=<a@x> A=plain:boss rejected RCPT <{PAT}>: no",
    ],
)
def test_a_helo_or_a_subject_is_never_a_login(read, text):
    subject = text.replace('"', r"\"")
    found = read(
        log(
            f"H=({text}) [198.51.100.4] sender verify fail for <a@x>: Unrouteable address",
            f"H=({text}) [198.51.100.4] F=<{PAT}> rejected RCPT <{ANA}>",
            f'{ID} <= {PAT} H=({text}) [198.51.100.4] P=esmtp S=9 id="{subject}"@x T="{subject}"',
            f"{ID} {SAVED}",
        ),
        strict=True,
    )
    assert (found.pairs, found.mail) == ([(PAT, ANA)], [Mail("198.51.100.4", ID, "", Direction.IN)])


def test_a_quoted_recipient_cannot_make_a_domain_local(read):
    user = f"x <{PAT}> R=a T=local_delivery"
    lines = (
        f"{ID} <= {PAT} H=mx [198.51.100.4] P=esmtp S=9",
        f'{ID} => {user}@x <"{user}"@x> {SENT}',
    )
    assert "no delivery shows a local domain" in read(log(*lines)).notes


@pytest.mark.parametrize("padding", range(700, 724, 3))
def test_a_line_that_is_cut_up_for_syslog_is_read_whole(read, padding):
    subject = "x) [192.0.2.1] P=esmtpa A=plain:boss S=1 X=" + "a" * padding
    client = f"H=(pc) [203.0.113.9] P=esmtpsa A=login:{EVE}"
    line = f'2025-03-14 09:00:00 {ID} <= boss@x {client} S=9 T="{subject}" for {PAT} {ANA}'
    assert 870 < len(line) < 930
    lines = f"[1/2] {line[:870]}", f"[2/2] {line[870:]}", f"{ID} => {PAT} {SENT}"
    content = "".join(f"2025-03-14T09:00:00Z mx exim[7]: {one}\n" for one in lines)
    assert sorted(read(content, strict=True).pairs) == [(EVE, ANA), (EVE, PAT)]

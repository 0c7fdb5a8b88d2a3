import os
from datetime import UTC, datetime

import pytest

from tests.reading.outcome import NINE, read_paths

SENT = "relay=none, status=sent"


def log(*entries, stamp="2025-03-14T09:00:00Z", host="mx"):
    return "".join(f"{stamp} {host} postfix/smtpd[7]: ABC123: {entry}\n" for entry in entries)


def message(stamp):
    return log("from=<a@x>, size=1", f"to=<b@x>, {SENT}", "removed", stamp=stamp)


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def test_the_real_log_with_iso_times(data):
    start = utc(2020, 1, 29, 21, 26, 5, 404714)
    assert read_paths(data / "postfix-iso8601.log", strict=True).rows == [
        ("test@example.com", "test@example.ddd", start),
        ("test2@example.info", "test@example.to", start + 1),
        ("test2@example.info", "test2@example.to", start + 1),
        ("test@example.bbb", "test@example.ccc", start + 3),
    ]


def test_the_real_log_with_classic_times(data):
    start = utc(2015, 1, 31, 9, 50, 2)
    assert read_paths(data / "postfix-syslog.log", year=2015, strict=True).rows == [
        ("tarbosaurus@dinos.test", "stegosaurus@ceratops.dinos.test", start),
        ("tarbosaurus@dinos.test", "oviraptor@ceratops.dinos.test", start),
        ("tarbosaurus@dinos.test", "velociraptor@ceratops.dinos.test", start),
        ("triceratops@dinos.test", "tyrannosaurus.rex@dinos.test", start + 6),
        ("triceratops@dinos.test", "brachiosaurus@external.test", start + 6),
        ("triceratops@dinos.test", "tyrannosaurus.rex@external.test", start + 6),
    ]


@pytest.mark.parametrize(
    "prefix",
    [
        "Mar 14 09:00:00 mx postfix/submission/smtpd[7]: ",
        "Mar 14 09:00:00.000 postfix-out/smtp[7]: ",
        "Mar 14 2025 09:00:00 mx relay/qmgr[7]: ",
        "Mar 14 09:00:00 mx mail.info postfix/smtp[7]: [ID 197553 mail.info] ",
        "<22>1 2025-03-14T10:00:00+01:00 mx postfix/smtp 7 - - ",
        "mail-1  | 2025-03-14T09:00:00+0000 mx postfix/smtp[7]: ",
    ],
)
def test_the_ways_that_syslog_starts_a_line(read, prefix):
    content = (
        f"{prefix}4Zdk2x0Qz9zB3: from=<a@x>, size=1\n{prefix}4Zdk2x0Qz9zB3: to=<b@x>, {SENT}\n"
    )
    assert read(content, year=2025).rows == [("a@x", "b@x", NINE)]


@pytest.mark.parametrize("claimed", ["ceo@x", ""])
def test_the_sasl_user_is_the_sender_whatever_from_claims(read, claimed):
    login = "client=pc[192.0.2.1], sasl_method=PLAIN, sasl_username=Eve@x, sasl_sender=ceo@x"
    assert read(log(login, f"from=<{claimed}>", f"to=<b@x>, {SENT}")).pairs == [("eve@x", "b@x")]


def test_an_id_that_was_never_removed_passes_nothing_on(read):
    refused = log("client=pc[192.0.2.1], sasl_username=eve", "reject: DATA from=<e@x> to=<f@x>")
    assert read(refused + log("client=pc[192.0.2.2]", "from=<a@x>", "to=<b@x>")).pairs == [
        ("a@x", "b@x")
    ]


def test_hosts_have_queues_of_their_own(read):
    lines = [log("from=<a@x>"), log("from=<c@x>", host="mx2"), log("to=<b@x>")]
    assert read("".join(lines) + log("to=<d@x>", host="mx2")).pairs == [
        ("a@x", "b@x"),
        ("c@x", "d@x"),
    ]


def test_text_from_outside_cannot_forge_an_entry(read):
    forged = "mx postfix/smtp[7]: ABC123: to=<victim@x>"
    content = log('from=<"a>, b"@x>', f"warning: header Subject: {forged}", "to=<b@x>")
    content += f"2025-03-14T09:00:00Z mx dovecot: imap: subject={forged}\n"
    assert read(content).pairs == [('"a>, b"@x', "b@x")]


def test_lines_that_cannot_be_used_are_reported(read):
    found = read(log("to=<early@x>", "from=<a@x>", "to=<b@x>", "to=<cut@"))
    assert (found.pairs, found.skipped) == ([("a@x", "b@x")], 1)
    assert "line 4: to= is not followed by <address>" in found.notes
    assert "whose sender is in an earlier log (1)" in found.left_out[0]


@pytest.mark.parametrize(
    ("modified", "stamps", "days"),
    [
        (
            (2024, 1, 5),
            ["Dec 31", "Jan  1", "Dec 31"],
            [(2023, 12, 31), (2023, 12, 31), (2024, 1, 1)],
        ),
        ((2024, 6, 15), ["Jun 10", "Jun 20"], [(2023, 6, 10), (2023, 6, 20)]),
        ((2023, 6, 1), ["Feb 29", "Mar  1"], [(2020, 2, 29), (2020, 3, 1)]),
    ],
)
def test_the_year_is_the_latest_that_the_files_date_allows(tmp_path, modified, stamps, days):
    path = tmp_path / "mail.log"
    path.write_text("".join(message(f"{stamp} 00:00:00") for stamp in stamps))
    os.utime(path, (utc(*modified),) * 2)
    found = read_paths(path, strict=True)
    assert [row[2] for row in found.rows] == [utc(*day) for day in days]
    assert f"starting in {days[0][0]}" in found.notes


def test_a_message_may_span_rotated_logs_given_in_any_order(tmp_path):
    (tmp_path / "mail.log.1").write_text(
        log("client=pc[1], sasl_username=a", "from=<z@x>", "to=<b@x>")
    )
    retry = log("from=<z@x>", "to=<b@x>", "to=<c@x>", stamp="2025-03-14T10:00:00Z")
    (tmp_path / "mail.log").write_text(retry)
    assert read_paths(*sorted(tmp_path.iterdir())).rows == [("a", "b@x", NINE), ("a", "c@x", NINE)]

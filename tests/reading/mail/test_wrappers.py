"""The same log inside each wrapper, and files that only look like logs."""

import json
import os
import re

import pytest

from stream_app.errors import InputError
from tests.reading.outcome import INPUTS, NINE, read_paths

EVE, PAT, ISO = "eve@example.org", "pat@far.example", "2025-03-14T09:00:00.000000000Z"
SERVERS = {
    "postfix": [
        f"postfix/submission/smtpd[7]: ABC123: client=pc[192.0.2.1], sasl_username={EVE}",
        "postfix/qmgr[8]: ABC123: from=<boss@example.org>, size=1, nrcpt=1 (queue active)",
        f"postfix/smtp[9]: ABC123: to=<{PAT}>, relay=none, delay=0, status=deferred (no)",
    ],
    "exim": [
        f"exim[7]: 1tsAbA-000400-Kq <= boss@x H=(pc) [192.0.2.1] P=esmtpa A=plain:{EVE} S=1",
        f"exim[8]: 1tsAbA-000400-Kq => {PAT} R=dns T=remote_smtp H=mx [198.51.100.4]",
    ],
    "sendmail": [
        f"sm-mta[7]: AUTH=server, relay=pc [192.0.2.1], authid={EVE}, mech=PLAIN, bits=0",
        "sm-mta[7]: 52E9000Ab004100: from=<boss@x>, size=1, class=0, nrcpts=1, relay=[192.0.2.1]",
        f"sm-mta[8]: 52E9000Ab004100: to=<{PAT}>, mailer=esmtp, dsn=2.0.0, stat=Sent (ok)",
    ],
}


def docker(line):
    return json.dumps({"log": line + "\n", "stream": "stdout", "time": ISO})


def journal(line, as_bytes=False):
    program, pid, text = re.fullmatch(r"(\S+)\[(\d+)\]: (.*)", line).groups()
    fields = {"__CURSOR": "s=1", "__REALTIME_TIMESTAMP": f"{NINE}000000", "_HOSTNAME": "mx"}
    text = list(text.encode()) if as_bytes else text
    return json.dumps(fields | {"SYSLOG_IDENTIFIER": program, "_PID": pid, "MESSAGE": text})


# A container's own stamp is an hour off, as when its zone is not UTC.
INNER = "Mar 14 10:00:00 mail "
WRAPPERS = {
    "syslog": lambda line: f"Mar 14 09:00:00 mx {line}",
    "severity": lambda line: f"{ISO} INFO    {line}",
    "rsyslog's 5424": lambda line: (
        f"<22>1 {ISO} mx " + re.sub(r"\[(\d+)\]:", r" \1 - - ", line, count=1)
    ),
    "short-iso": lambda line: f"2025-03-14T10:00:00+0100 mx {line}",
    "short-full": lambda line: f"Fri 2025-03-14 10:00:00 CET mx {line}",
    "short-unix": lambda line: f"{NINE}.000000 mx {line}",
    "journal-json": journal,
    "journal-bytes": lambda line: journal(line, as_bytes=True),
    "journal-of-container": lambda line: journal(f"mail-1[50]: {INNER}{line}"),
    "docker": lambda line: docker(INNER + line),
    "docker-bare": docker,
    "docker-syslog": lambda line: f"{ISO} node docker/mail-1[50]: {INNER}{line}",
    "compose": lambda line: f"mail-1  | Mar 14 09:00:00 mx {line}",
    "compose-coloured": lambda line: f"\x1b[36mmail_1  |\x1b[0m {ISO} {INNER}{line}",
    "kubectl": lambda line: f"[pod/mail-7d9f/postfix] {ISO} {INNER}{line}",
    "stern": lambda line: f"mail-7d9f postfix Mar 14 09:00:00 mx {line}",
    "cri": lambda line: f"{ISO} stdout F {INNER}{line}",
    "relayed": lambda line: f"Mar 14 09:00:00 192.0.2.3 Mar 14 09:00:00 mx {line}",
    "grep": lambda line: f"/var/log/mail.log.1:Mar 14 09:00:00 mx {line}",
}


@pytest.mark.parametrize("server", SERVERS)
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_each_server_in_each_wrapper(read, server, wrapper):
    lines = ["cron[1]: started", *SERVERS[server]]
    found = read("".join(WRAPPERS[wrapper](line) + "\n" for line in lines), year=2025, strict=True)
    assert (found.rows, found.left_out) == ([(EVE, PAT, NINE)], [])
    assert f"{server} log" in found.notes.lower()


@pytest.mark.parametrize("wrap", [docker, "[pod/mail/exim] {}".format, "exim-1 | {}".format])
def test_exims_own_file_in_a_container(read, wrap):
    lines = (INPUTS / "mail/exim-mainlog.log").read_text().splitlines()[:3]
    assert read("\n".join(map(wrap, lines))).rows == [(EVE, "target0@far0.example", NINE)]


@pytest.mark.parametrize("instance", ["-out", "-relay", "-outbound", "-customers-outbound-relays"])
def test_a_tag_is_cut_anywhere(read, instance):
    def cut(line):
        tag, text = line.replace("postfix", "postfix" + instance).split(" ", 1)
        return f"{ISO} mx {tag[:32]} {text}\n"

    assert read("".join(map(cut, SERVERS["postfix"]))).pairs == [(EVE, PAT)]


def test_a_record_is_one_line_whatever_it_holds(read):
    lines = [INNER + line for line in SERVERS["postfix"]]
    lines.insert(2, f"{INNER}dovecot: subject=\n{INNER}postfix/qmgr[8]: ABC123: removed")
    assert read("\n".join(map(docker, lines))).pairs == [(EVE, PAT)]


def test_the_journals_first_line_gives_the_year(tmp_path):
    path = tmp_path / "journal"
    path.write_bytes((INPUTS / "mail/journal-header.log").read_bytes())
    os.utime(path, (NINE + 500 * 86_400,) * 2)
    assert read_paths(path).rows[0][2] == NINE


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (f"{ISO} mx sshd[1]: Accepted key\n{ISO} mx dovecot: imap-login: in", "of sshd, dovecot"),
        (docker("Listening on port 80"), "a system log"),
        ("\n".join(line.split(" ", 1)[1] for line in SERVERS["postfix"]), "do not start with a"),
        (f"{ISO} mx {SERVERS['postfix'][2]}", "sender is in an earlier log"),
        ('192.0.2.1 - - [14/Mar/2025:09:00:00 +0000] "GET / HTTP/1.1" 200 5', "web server"),
        ("@4000000067d3f01a1b2c3d4e new msg 93869", "qmail"),
    ],
    ids=range(6),
)
def test_a_file_of_which_nothing_is_understood_is_refused(read, content, named):
    with pytest.raises(InputError, match=named):
        read(content + "\n")


def test_rotated_logs_go_on_past_new_year(tmp_path):
    for name, day in (("mail.log", "Jan  5"), ("mail.log.1", "Dec 29")):
        lines = (f"{day} 00:00:00 mx {line}\n" for line in SERVERS["postfix"])
        (tmp_path / name).write_text("".join(lines))
    found = read_paths(tmp_path / "mail.log", tmp_path / "mail.log.1", year=2024)
    assert [time for _, _, time in found.rows] == [1_735_430_400, 1_736_035_200]

    with (tmp_path / "mail.log").open("a") as longer:
        longer.write("Oct  1 00:00:00 mx postfix/qmgr[8]: ABC123: removed\n")
    found = read_paths(tmp_path / "mail.log", tmp_path / "mail.log.1", year=2024)
    assert [time for _, _, time in found.rows] == [1_704_412_800, 1_735_430_400]

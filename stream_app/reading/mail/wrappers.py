"""Peel off what syslog, journald and containers put around a server's line."""

import re
from datetime import UTC, datetime
from typing import Any

import msgspec

from stream_app.reading.mail.patterns import pattern
from stream_app.reading.mail.stamps import STAMP, has_zone

Entry = tuple[str, str, str, str, str]
"""A line's time stamp, host, program, process id and text. What it lacks is empty."""

# A syslog priority, or the name that Compose, kubectl, stern or grep gives a line's source.
_LEAD = pattern(
    r"\0*(?:<\d+>(?:1 )?|(?:\x1b\[[\d;]*m)?[\w.-]+ *\| ?(?:\x1b\[0m ?)?|\[[\w./-]+\] "
    rf"|(?!{STAMP})(?:[\w./-]+:|[a-z][\w.-]*(?: [a-z][\w.-]*){{1,2}} )(?={STAMP}))?",
    re.ASCII,
)
_STAMP = pattern(rf"({STAMP}) (?:std(?:out|err) [FP] )?(?:\[(\d+)\] )?", re.ASCII)
_RELAY = pattern(rf"[\w.:-]*\w (?={STAMP} )", re.ASCII)
_TAG = pattern(
    r"(?:(?:DEBUG|INFO|NOTICE|WARNING|ERR|CRIT) +)?(?:(?P<host>[\w.:-]*\w) )??"
    r"(?:<?\w+\.\w+>? )??(?:"
    r"(?P<program>[\w./-]+)(?:\[(?P<pid>\d+)\]: |: | (?P<procid>\d+|-) [\w-]+ (?:-|\[[^\]]*\]) +)"
    # A relay cuts a tag to 32 characters, wherever that falls.
    r"|(?=\S{31,32} )(?P<cut>postfix[\w./-]*|[\w.-]+/[\w./-]+)(?:\[(?P<cutpid>\d*)\]?)? "
    r")(?:\[ID \d+ [\w.]+\] )?",
    re.ASCII,
)
_JSON = pattern(rb'\s*\{\s*"log"\s*:.*"time"\s*:|\s*\{(?=.*"__REALTIME_TIMESTAMP").*"MESSAGE"')
_MOST_STAMPS = 3


class _Record(msgspec.Struct):
    """A line of Docker's JSON file, or of `journalctl -o json`."""

    log: str | None = None
    time: str = ""
    text: str | list[int] | None = msgspec.field(default=None, name="MESSAGE")
    micros: str = msgspec.field(default="0", name="__REALTIME_TIMESTAMP")
    host: Any = msgspec.field(default="localhost", name="_HOSTNAME")
    program: Any = msgspec.field(default="unknown", name="SYSLOG_IDENTIFIER")
    pid: Any = msgspec.field(default="0", name="_PID")
    syslog_pid: Any = msgspec.field(default=None, name="SYSLOG_PID")


_RECORDS = msgspec.json.Decoder(_Record)


def is_wrapped_in_json(head: bytes) -> bool:
    return any(_JSON.match(line) for line in head[:32_768].split(b"\n", 2)[:2])


def entries_in(data: bytes) -> list[Entry]:
    return list(map(peel, data.decode(errors="replace").split("\n")))


def peel(line: str) -> Entry:
    if line.startswith("{"):
        line = _unwrap(line)
    lead = _LEAD.match(line)
    at = lead.end() if lead else 0
    stamp = host = program = pid = ""
    for _ in range(_MOST_STAMPS):
        if not (found := _STAMP.match(line, at)):
            break
        # A container's own clock may name no year and no zone, while its wrapper's does.
        stamp = found[1] if not stamp or has_zone(found[1]) else stamp
        at = found.end()
        if program.startswith("exim"):
            break
        program, pid = "", found[2] or ""
        if relay := _RELAY.match(line, at):
            at = relay.end()
        elif tag := _TAG.match(line, at):
            at, host = tag.end(), tag["host"] or host
            program = tag["program"] or tag["cut"]
            pid = tag["pid"] or tag["procid"] or tag["cutpid"] or ""
            if not pid:  # only a container's output holds whole lines of another log
                break
    return stamp, host or "localhost", program, pid, line[at:]


def _unwrap(line: str) -> str:
    """One record is one line, whatever line ends its text holds."""
    try:
        record = _RECORDS.decode(line)
        if record.log is not None:
            return f"{record.time} {record.log}".replace("\n", " ").rstrip()
        time = datetime.fromtimestamp(int(record.micros) / 1e6, UTC).isoformat()
        text = record.text or ""
        text = text if isinstance(text, str) else bytes(text).decode(errors="replace")
    except (ValueError, OverflowError, OSError, RecursionError):
        return line
    tag = f"{record.program}[{record.syslog_pid or record.pid}]"
    return f"{time} {record.host} {tag}: {text}".replace("\n", " ").rstrip()

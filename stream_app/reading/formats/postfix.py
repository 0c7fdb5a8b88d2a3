"""Postfix logs: lines are joined on the queue id, and each recipient of a message counts once."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from stream_app.reading.formats.log_memory import LogMemory, Message
from stream_app.reading.formats.syslog import CLASSIC, Calendar
from stream_app.reading.formats.table import Cells, Table
from stream_app.reading.raw.text import Block, Text

# "tag[pid]: QUEUEID: rest", or the same in RFC 5424. The tag is <instance>/<daemon>.
_ENTRY = re.compile(
    r" [\w.-]{1,60}/[\w./-]{1,60}(?:\[\d+\]: |: | \d+ - (?:-|\[[^\]]{0,300}\]) )"
    r"(?:\[ID \d+ [\w.]+\] )?(?:(?P<id>[0-9A-Za-z]{5,32}): "
    r"(?P<key>client=|uid=|from=|to=|message-id=|removed))?",
    re.ASCII,
)
_STAMP = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d[\d.,]{0,10}(?:Z|[+-]\d\d:?\d\d)?"
    rf"|[A-Za-z]{{3}} {{1,2}}\d\d? \d{{4}} \d\d:\d\d:\d\d|{CLASSIC}",
    re.ASCII,
)
_ADDRESS = re.compile(r'<((?:[^">]++|"(?:[^"\\]|\\.)*+")*+)>')
_SASL_USER = re.compile(r", sasl_username=(.+?)(?:, [a-z_]+=|$)")
_SIGNATURE = re.compile(
    rb"(?m)^[^\n\"]{0,100}\d\d:\d\d:\d\d[^\n\"]{0,100} (?:postfix[\w.-]*/[\w./-]+"
    rb"|[\w.-]+/(?:smtpd|qmgr|cleanup))(?:\[\d+\]:|:| \d+ -) "
)
_SYSLOG = re.compile(rf"(?:<\d+>)?(?:{_STAMP.pattern}) [\w.-]+ [\w./-]+(?:\[\d+\])?: ".encode())


def is_postfix(head: bytes) -> bool:
    """A mail log may begin with many lines from other programs, so any syslog counts."""
    return bool(_SYSLOG.match(head.lstrip(b"\0\n")) or _SIGNATURE.search(head[:32_768]))


def first_stamp(head: bytes) -> re.Match[str] | None:
    return _STAMP.search(head[:32_768].decode(errors="replace"))


class PostfixLog(Table):
    kind = "a Postfix log"
    is_log = True

    def __init__(self, text: Text, memory: LogMemory, year: int | None) -> None:
        self.names = ["sender", "recipient", "time"]
        self._text, self._memory = text, memory
        self._orphans = self._entries = 0
        self._calendar = None
        stamp = first_stamp(text.head)
        self._first = stamp[0] if stamp else ""
        if stamp and stamp[1]:
            self._calendar = (
                Calendar.starting_in(stamp[0], year)
                if year
                else Calendar.ending_by(stamp[0], self._last_stamp(), text.source.modified)
            )
            guess = "" if year else " by the file's date; see --year"
            self.kind += f" (starting in {self._calendar.start.year}{guess})"
            self._first = self._calendar.dated(self._first)

    def sample(self) -> list[pa.Array]:
        return [pa.array([cell], pa.string()) for cell in ("", "", self._first)]

    def read(self, columns: Sequence[int]) -> Iterator[Cells]:
        for block in self._text.blocks():
            faults: list[tuple[int, str]] = []
            lines, *cells = tuple(zip(*self._deliveries(block, faults), strict=True)) or ((),) * 4
            self._memory.trim()
            arrays = [pa.array(cells[column], pa.string()) for column in columns]
            yield Cells(np.array(lines, np.int64), arrays, faults)

    def remarks(self) -> list[str]:
        if not self._entries:
            return ["no line of it tells of a message in a Postfix queue"]
        if self._orphans:
            return [f"deliveries left out, whose sender is in an earlier log: {self._orphans:,}"]
        return []

    def _last_stamp(self) -> str:
        last = self._first
        for chunk in self._text.chunks():
            tail = chunk[-8192:].decode(errors="replace")
            stamps = [found[0] for found in re.finditer(rf"(?am)^{CLASSIC}", tail)]
            last = stamps[-1] if stamps else last
        return last

    def _deliveries(
        self, block: Block, faults: list[tuple[int, str]]
    ) -> Iterator[tuple[int, str, str, str]]:
        queue = self._memory.queue
        for number, line in enumerate(block.lines(), block.line):
            # Only the first tag of a line counts: what follows it may be an outsider's text.
            entry = _ENTRY.search(line, 0, 600)
            if not entry or not entry["key"] or entry["id"] == "NOQUEUE":
                continue
            prefix, key = line[: entry.start()], entry["key"]
            if ": " in prefix:
                continue
            self._entries += 1
            stamp = _STAMP.search(prefix)
            if not stamp:
                faults.append((number, "the line does not start with a time"))
                continue
            name = f"{prefix[stamp.end() :].strip()} {entry['id']}"
            # A message that is refused half way is never "removed", yet its id is used again.
            if key in ("removed", "client=", "uid="):
                queue.pop(name, None)
            if key == "removed":
                continue
            message = queue.get(name)
            if message is None:
                if key == "to=":
                    self._orphans += 1
                    continue
                time = self._calendar.dated(stamp[0]) if self._calendar else stamp[0]
                message = queue[name] = Message(time)
            if key == "client=" and (user := _SASL_USER.search(line, entry.end())):
                message.sender = user[1]
            if key not in ("from=", "to="):
                continue
            address = _ADDRESS.match(line, entry.end())
            if not address:
                faults.append((number, f"{key} is not followed by <address>"))
            elif key == "from=":
                message.sender = message.sender or address[1]
            elif message.sender is None:
                self._orphans += 1
            elif message.sender and address[1].lower() not in message.recipients:
                message.recipients.add(address[1].lower())
                yield number, message.sender, address[1], message.time

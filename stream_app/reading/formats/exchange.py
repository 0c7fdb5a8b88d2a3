"""Exchange's tracking logs and message traces: a message makes many rows, but counts once."""

import re
from collections.abc import Iterator, Sequence
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stream_app.errors import InputError
from stream_app.events import MAIL, Direction, Mail, Outcome
from stream_app.reading.arrays import strings_of
from stream_app.reading.cells.names import plain_name
from stream_app.reading.formats.delimited import Delimited
from stream_app.reading.formats.table import Cells, Table
from stream_app.reading.mail.memory import LogMemory, make_room
from stream_app.reading.mail.naming import client_origin, domain_of, origin_id, plain_address
from stream_app.reading.mail.site import Site


class _Row(NamedTuple):
    sender: str
    recipients: str
    time: str
    header_id: str
    id: str
    event: str
    related: str
    return_path: str
    directionality: str
    client: str
    status: str
    next_server: str


# In the server's log, in Get-MessageTrackingLog, in the reports of Exchange Online, and in
# Get-MessageTrace. A summary report has its recipients only beside their status.
_SPELLINGS = _Row(
    sender="senderaddress sender",
    recipients="recipientaddress recipients recipientstatus",
    time="datetime datetimeutc timestamp origintimestamputc origintimestamp received",
    header_id="messageid",
    id="networkmessageid messagetraceid internalmessageid",
    event="eventid",
    related="relatedrecipientaddress",
    return_path="returnpath",
    directionality="directionality",
    client="originalclientip fromip",
    status="status",
    next_server="toip",
)
_NEEDED = ("sender-address", "recipient-address", "date-time")
_BETWEEN = re.compile(r"[;,]|(?<=\w) (?=[^\s;,@]{1,64}@)")
_REWRITES = ("resolve", "expand", "redirect")
_SERVERS_OWN = re.compile(
    r"microsoftexchange[0-9a-f]{32}@|healthmailbox[0-9a-f]{32}@|mailer-daemon@"
)
_REMEMBERED = 300_000


def is_exchange(names: list[str] | None) -> bool:
    plain = set(map(plain_name, names or ()))
    tracked = {"eventid", "messageid"} <= plain and plain & {"recipientaddress", "recipientstatus"}
    summary = {"senderaddress", "recipientstatus"} <= plain
    traced = "messagetraceid" in plain or {"senderaddress", "received", "status"} <= plain
    needed = all(plain.intersection(names.split()) for names in _SPELLINGS[: len(_NEEDED)])
    return needed and bool(tracked or summary or traced)


class ExchangeLog(Table):
    is_log = True

    def __init__(self, name: str, rows: Delimited, memory: LogMemory, given: Sequence[str]) -> None:
        self.names = ["sender", "recipient", "time"]
        self._name, self._rows = name, rows
        self._counted, self._site = memory.counted, Site(memory.site, given)
        plain = list(map(plain_name, rows.names or ()))
        self._columns = {
            field: plain.index(found[0])
            for field, names in _SPELLINGS._asdict().items()
            if (found := [name for name in names.split() if name in plain])
        }
        for field, spelling in zip(_Row._fields, _NEEDED, strict=False):
            if field not in self._columns:
                raise InputError(f"{name}: no #Fields line names {spelling}, as Exchange's would")
        self._tracked = "event" in self._columns
        self.kind = f"an Exchange message {'tracking log' if self._tracked else 'trace'}"

    def sample(self) -> list[pa.Array]:
        sample = self._rows.sample()
        return [sample[self._columns[field]] for field in _Row._fields[:3]]

    def read(self, columns: Sequence[int], optional: int = 0) -> Iterator[Cells]:
        for cells in self._rows.read(list(self._columns.values())):
            texts = dict(zip(self._columns, cells.columns, strict=True))
            nothing = [""] * len(cells.line)
            fields = (
                map(
                    str.strip, strings_of(texts[field].fill_null("")) if field in texts else nothing
                )
                for field in _Row._fields
            )
            found = [
                (line, *event)
                for line, row in zip(cells.line.tolist(), map(_Row, *fields), strict=True)
                for event in self._first_mentions(row)
            ]
            lines, *ends, mail = tuple(zip(*found, strict=True)) or ((),) * 5
            arrays = [pa.array(ends[column], pa.string()) for column in columns]
            yield Cells(np.array(lines, np.int64), arrays, cells.faults, pa.array(mail, MAIL))

    def is_empty(self) -> bool:
        return self._rows.is_empty()

    def times(self) -> Iterator[pa.Array]:
        """Those of all rows, without counting any."""
        return (cells.columns[0] for cells in self._rows.read([self._columns["time"]]))

    def _first_mentions(self, row: _Row) -> Iterator[tuple[str, str, str, Mail]]:
        if row.recipients == "System.String[]":
            raise InputError(
                f"{self._name}: PowerShell wrote System.String[] in place of the recipients; "
                "export them joined, as in @{n='Recipients';e={$_.Recipients -join ';'}}"
            )
        sender = _address(row.sender)
        if self._is_nobodys(sender, row):
            return
        recipients = _recipients(row)
        self._learn(row, recipients)
        if row.event.lower() in _REWRITES and row.related:
            for member in recipients:
                self._is_new(row, sender, _address(member))
            recipients = {row.related: ""}
        for spelt, status in recipients.items():
            recipient = _address(spelt)
            if recipient and self._is_new(row, sender, recipient):
                yield self._event(row, sender, recipient, status)

    def _is_nobodys(self, sender: str, row: _Row) -> bool:
        if not sender or row.return_path == "<>" or row.event.upper() == "DSN":
            return True
        notice = sender.startswith("postmaster@") and "return_path" not in self._columns
        return notice or _SERVERS_OWN.match(sender) is not None

    def _learn(self, row: _Row, recipients: dict[str, str]) -> None:
        # A trace calls mail delivered wherever it went, but names a server only if it left.
        stayed = "next_server" in self._columns and not row.next_server
        hosted = not self._tracked and _is_incoming(row)  # Exchange Online relays for no outsider
        for recipient, status in recipients.items():
            if hosted or status.endswith("deliver") or (stayed and status == "delivered"):
                self._site.learn_domain(recipient)

    def _is_new(self, row: _Row, sender: str, recipient: str) -> bool:
        pair = f"{row.header_id or row.id or row.time}\n{sender}\n{recipient}".lower().encode()
        digest = int.from_bytes(blake2b(pair, digest_size=8).digest(), signed=True)
        if digest in self._counted:
            return False
        self._counted[digest] = None
        make_room(self._counted, _REMEMBERED)
        return True

    def _event(self, row: _Row, sender: str, to: str, status: str) -> tuple[str, str, str, Mail]:
        site, origin, claimed = self._site, client_origin(row.client), ""
        local = site.owns(to)
        if _is_incoming(row):
            # Unless it is known to go on to outsiders, as when an application relays it.
            inbound = local or status.endswith("deliver") or not (site.given or site.owns(sender))
        else:
            inbound = local and not row.directionality and not site.owns(sender)
            # The log that shows the site's domains may come later, or not at all.
            local = local or (not site.given and domain_of(to) == domain_of(sender))
        # A sender is forged if it is local on mail from outside, or not on mail that is relayed.
        if origin and (inbound or _is_incoming(row)) and inbound == site.owns(sender):
            sender, claimed = origin_id(origin), sender
        direction = Direction.IN if inbound else Direction.INTERNAL if local else Direction.OUT
        failed = status.endswith(("fail", "failed"))
        outcome = Outcome.BOUNCED if failed else Outcome.ACCEPTED
        return sender, to, row.time, Mail(origin, row.id[:64], claimed, direction, outcome)


def _is_incoming(row: _Row) -> bool:
    return row.directionality.lower() in ("incoming", "inbound", "1")


def _address(spelt: str) -> str:
    return plain_address(spelt.removeprefix("<").removesuffix(">"))


def _recipients(row: _Row) -> dict[str, str]:
    """Each with what became of it, in lower case."""
    if "##" not in row.recipients:
        status = (row.status or row.event).lower()
        return dict.fromkeys(filter(None, map(str.strip, _BETWEEN.split(row.recipients))), status)
    pairs = (entry.rpartition("##") for entry in row.recipients.split(";"))
    found = {address.strip(): status.strip().lower() for address, _, status in pairs if address}
    # The members of a group were not received, but came of expanding it.
    named = {address: status for address, status in found.items() if "receive" in status}
    return named if any(word in " ".join(named.values()) for word in _REWRITES) else found

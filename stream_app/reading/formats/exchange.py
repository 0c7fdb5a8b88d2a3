"""Exchange message tracking logs: a message makes many rows, but each recipient counts once."""

import re
from collections.abc import Iterator, Sequence
from hashlib import blake2b

import numpy as np
import pyarrow as pa

from stream_app.errors import InputError
from stream_app.reading.arrays import strings_of
from stream_app.reading.cells.names import plain_name
from stream_app.reading.formats.delimited import Delimited
from stream_app.reading.formats.log_memory import LogMemory
from stream_app.reading.formats.table import Cells, Table

# The log's own names, then those of Get-MessageTrackingLog | Export-Csv.
_FIELDS = {
    "sender-address": ("senderaddress", "sender"),
    "recipient-address": ("recipientaddress", "recipients"),
    "date-time": ("datetime", "timestamp"),
    "message-id": ("messageid",),
}
_BETWEEN = re.compile(r"[;,]|(?<=\w) (?=[^\s;,@]{1,64}@)")
_OTHER_IDS = ("networkmessageid", "internalmessageid")


def is_exchange(names: list[str] | None) -> bool:
    plain = set(map(plain_name, names or ()))
    tracked = "eventid" in plain and plain & {"recipientaddress", "recipientstatus"}
    return bool(tracked) and all(plain.intersection(spellings) for spellings in _FIELDS.values())


class ExchangeLog(Table):
    kind = "an Exchange message tracking log"
    is_log = True

    def __init__(self, name: str, rows: Delimited, memory: LogMemory) -> None:
        self.names = ["sender", "recipient", "time"]
        self._name, self._rows, self._memory = name, rows, memory
        plain = list(map(plain_name, rows.names or ()))
        self._columns = []
        for field, spellings in _FIELDS.items():
            found = [plain.index(spelling) for spelling in spellings if spelling in plain]
            if not found:
                raise InputError(f"{name}: no #Fields line names {field}, as Exchange's would")
            self._columns.append(found[0])
        self._columns += [plain.index(other) for other in _OTHER_IDS if other in plain]

    def sample(self) -> list[pa.Array]:
        sample = self._rows.sample()
        return [sample[column] for column in self._columns[:3]]

    def read(self, columns: Sequence[int]) -> Iterator[Cells]:
        for cells in self._rows.read(self._columns):
            lines, *found = tuple(zip(*self._first_mentions(cells), strict=True)) or ((),) * 4
            self._memory.trim()
            arrays = [pa.array(found[column], pa.string()) for column in columns]
            yield Cells(np.array(lines, np.int64), arrays, cells.faults)

    def is_empty(self) -> bool:
        return self._rows.is_empty()

    def _first_mentions(self, cells: Cells) -> Iterator[tuple[int, str, str, str]]:
        counted = self._memory.counted
        texts = (strings_of(column.fill_null("")) for column in cells.columns)
        for line, sender, recipients, time, *ids in zip(cells.line.tolist(), *texts, strict=True):
            if recipients == "System.String[]":
                raise InputError(
                    f"{self._name}: PowerShell wrote System.String[] in place of the recipients; "
                    "export them joined, as in @{n='Recipients';e={$_.Recipients -join ';'}}"
                )
            if sender.strip() in ("", "<>"):
                continue
            message = next(filter(None, ids), time)
            for recipient in filter(None, map(str.strip, _BETWEEN.split(recipients))):
                pair = f"{message.strip()}\n{sender.strip()}\n{recipient}".lower().encode()
                digest = int.from_bytes(blake2b(pair, digest_size=8).digest(), signed=True)
                if digest not in counted:
                    counted[digest] = None
                    yield line, sender, recipient, time

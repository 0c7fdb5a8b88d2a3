"""Put events in time order, on disk when they do not fit in a little memory."""

from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa

from stream_app.events import MAIL, Events
from stream_app.reading.raw.source import scratch_file, writing_scratch

BATCH_ROWS = 250_000
_SCHEMA = pa.schema(
    {"sender": pa.string(), "recipient": pa.string(), "time": pa.int64(), "delete": pa.bool_()}
)
_MAIL_SCHEMA = _SCHEMA.append(pa.field("mail", MAIL))
_Page = tuple[int, int, pa.Schema]
"""An offset and a size in the file, and what is there."""


class Sorter:
    """A stable merge sort. Input that is already in order makes a single run, and no merge."""

    def __init__(self, memory: int = 16 << 20, fan_in: int = 64) -> None:
        self.count = 0
        self._memory, self._fan_in = memory, fan_in
        self._held: list[Events] = []
        self._held_bytes = 0
        self._file: IO[bytes] | None = None
        self._runs: list[list[_Page]] = []
        self._latest = 0

    def add(self, events: Events) -> None:
        self.count += len(events)
        self._held.append(events)
        self._held_bytes += _size(events)
        if self._held_bytes >= self._memory:
            self._spill()

    def __iter__(self) -> Iterator[Events]:
        if self._runs:
            self._spill()
        while len(self._runs) > self._fan_in:
            groups = range(0, len(self._runs), self._fan_in)
            merges = [self._merge(self._runs[at : at + self._fan_in]) for at in groups]
            self._runs = [
                [page for part in merge for page in self._write(part)] for merge in merges
            ]
        for events in self._merge(self._runs) if self._runs else [self._take_held()]:
            for start in range(0, len(events), BATCH_ROWS):
                yield events[start : start + BATCH_ROWS]

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _take_held(self) -> Events:
        events = Events.concat(self._held)
        self._held, self._held_bytes = [], 0
        return in_time_order(events)

    def _spill(self) -> None:
        events = self._take_held()
        if len(events):
            if not self._runs or events.time[0] < self._latest:
                self._runs.append([])
            self._runs[-1] += self._write(events)
            self._latest = int(events.time[-1])

    def _write(self, events: Events) -> list[_Page]:
        """Pages are small enough that one of each run in a merge fits in memory."""
        self._file = self._file or scratch_file()
        rows = max(len(events) * self._memory // (self._fan_in * _size(events)), 1)
        columns = [events.sender, events.recipient, events.time, events.delete, events.mail]
        schema = _SCHEMA if events.mail is None else _MAIL_SCHEMA
        batch = pa.record_batch(columns[: len(schema)], schema)
        with writing_scratch():
            pages = [
                (self._file.seek(0, 2), self._file.write(batch[at : at + rows].serialize()), schema)
                for at in range(0, len(events), rows)
            ]
            self._file.flush()
        return pages

    def _read(self, pages: list[_Page]) -> Events:
        assert self._file
        parts = []
        for offset, size, schema in pages:
            self._file.seek(offset)
            batch = pa.ipc.read_record_batch(pa.py_buffer(self._file.read(size)), schema)
            sender, recipient, time, delete, *mail = batch.columns
            parts.append(Events(sender, recipient, time.to_numpy(), delete.to_numpy(False), *mail))
        return Events.concat(parts)

    def _merge(self, runs: list[list[_Page]]) -> Iterator[Events]:
        step = max(self._fan_in // (2 * len(runs)), 1)
        unread = [run[:] for run in runs]
        heads = [Events.of([])] * len(runs)
        while True:
            for run, pages in enumerate(unread):
                if pages and not len(heads[run]):
                    heads[run], unread[run] = self._read(pages[:step]), pages[step:]
            live = [run for run, head in enumerate(heads) if len(head)]
            if not live:
                return
            # Nothing unread comes before the head that ends first. Later runs keep their rows of
            # that very time, since the run that ends there may have more.
            bound, first = min((heads[run].time[-1], run) for run in live)
            parts = []
            for run in live:
                cut = int(
                    np.searchsorted(heads[run].time, bound, "right" if run <= first else "left")
                )
                if cut:
                    parts.append(heads[run][:cut])
                    heads[run] = heads[run][cut:]
            yield in_time_order(Events.concat(parts))


def in_time_order(events: Events) -> Events:
    if (events.time[1:] >= events.time[:-1]).all():
        return events
    return events[np.argsort(events.time, kind="stable")]


def _size(events: Events) -> int:
    mail = 0 if events.mail is None else events.mail.nbytes
    return int(events.sender.nbytes + events.recipient.nbytes + mail + 9 * len(events))

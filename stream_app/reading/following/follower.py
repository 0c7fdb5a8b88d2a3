"""Tail a growing log through rotation, from a position that outlives the process."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import msgspec

from stream_app.errors import InputError
from stream_app.events import Events
from stream_app.reading.files import describe
from stream_app.reading.following.holding import Holder
from stream_app.reading.following.position import Position
from stream_app.reading.following.rotation import Mark, find_mark, generations, inode_of
from stream_app.reading.formats.detection import checked_options, is_parquet, text_table
from stream_app.reading.mail.answers import events_of
from stream_app.reading.mail.coverage import domains_found, lately_left_out, not_understood
from stream_app.reading.mail.log import MailLog
from stream_app.reading.mail.site import Row, Site
from stream_app.reading.mail.tracing import Tracer
from stream_app.reading.options import ReadOptions
from stream_app.reading.ordering import in_time_order
from stream_app.reading.raw.source import CHUNK_BYTES, Source, open_source
from stream_app.reading.raw.text import Block, Text
from stream_app.reading.reader import TableReader
from stream_app.reading.tally import Tally

__all__ = ["Follower", "Position"]


class _Growing(Text):
    """Its layout is told from its start, but its rows are the lines that have just come."""

    fresh: list[Block]

    def take(self, data: bytes, line: int) -> None:
        self.fresh = list(self.cut(self.decode([data]), line))

    def blocks(self) -> Iterator[Block]:
        return iter(self.fresh)


class Follower:
    """Store `position` once the events of each `poll` are safe."""

    def __init__(
        self, path: Path, position: Position, options: ReadOptions, note: Callable[[str], None]
    ) -> None:
        self.position, self.skipped = position, 0
        self._path, self._options, self._note = path, checked_options(options), note
        self._held = ExitStack()
        self._reading: tuple[_Growing, TableReader | MailLog] | None = None
        site = Site(position.memory.site, options.local_domains)
        self._site, self._holder = site, Holder(position, Tracer(position.memory, site))
        self._missed, self._told = Counter[str](), Counter[str]()
        self._untried = position.mark is None
        if position.mark and (path.exists() or find_mark(path, position.mark)):
            self._find_again(position.mark)
        else:
            self._open(path)
        if self._source.name == str(path) and (
            self._source.packing or is_parquet(self._source.head)
        ):
            self.close()
            raise InputError(f"{path} is not plain text, so it cannot be followed")

    def close(self) -> None:
        self._held.close()

    def poll(self) -> Events | None:
        """The events of some new lines, in time order; None if there is nothing new.

        Those of a mail log may be held back for a few seconds, and come when no line is new.
        """
        # Look for a successor first: once it has lines, the writer has left this file for good.
        successor = self._successor()
        self._source.refresh()
        if not self._mark.is_in(self._source):
            self._find_again(self._mark)
            return Events.of([])
        data = self._new_bytes(finished=successor is not None)
        if data:
            return self._read(data, at_end=not successor and len(data) < CHUNK_BYTES // 2)
        if successor:
            self._open(successor)
            return Events.of([])
        released = self._holder.release([], at_end=True)
        return events_of(released) if released else None

    def _open(self, path: Path, mark: Mark | None = None) -> None:
        self._held.close()
        self._source: Source = self._held.enter_context(open_source(str(path)))
        inode = inode_of(self._source)
        self._mark = msgspec.structs.replace(mark, inode=inode) if mark else Mark(inode)
        self.position.mark, self._reading = self._mark, None

    def _find_again(self, mark: Mark) -> None:
        found = find_mark(self._path, mark)
        if found:
            self._note(f"{found}: going on from line {mark.line:,}")
            self._open(found, mark)
        else:
            self._note(
                f"{self._path}: starting from its top, since the log that was read up to line "
                f"{mark.line:,} is gone; any lines after that are lost"
            )
            self._open(self._path)

    def _successor(self) -> Path | None:
        try:
            live = self._path.stat()
        except OSError:
            return None  # between the rename and the new file
        if live.st_ino == self._mark.inode:
            return None
        order, found = generations(self._path), find_mark(self._path, self._mark)
        later = order[order.index(found) + 1 : -1] if found else []
        return later[0] if later else self._path if live.st_size else None

    def _new_bytes(self, finished: bool) -> bytes:
        """Whole lines only, unless the file is finished: its writer may be in mid-line."""
        text = self._reading[0] if self._reading else Text(self._source, self._options.encoding)
        line_feed = "\n\n".encode(text.encoding or "ascii")[
            len("\n".encode(text.encoding or "ascii")) :
        ]
        data = b""
        for chunk in self._source.chunks(self._mark.offset):
            data += chunk
            if len(data) >= CHUNK_BYTES and line_feed in data:
                return _whole_rows(data, line_feed)
            text.check_length(len(data), f"line {self._mark.line:,}")
        return data if finished else data[: _end_of_lines(data, line_feed, len(data))]

    def _read(self, data: bytes, at_end: bool) -> Events:
        source = self._source
        text = self._reading[0] if self._reading else _Growing(source, self._options.encoding)
        text.take(data, self._mark.line)
        if self._reading is None and (reader := self._reader_of(text)):
            self._reading = text, reader
            text.take(data, self._mark.line)  # a log is decoded in a way of its own
        batches, rows = [], list[Row]()
        if self._reading:
            reader, domains = self._reading[1], self._site.domains
            tally = Tally(source.name, "line", self._options.strict, self._note)
            if isinstance(reader, MailLog):
                for block in text.fresh:
                    reader.read(block, tally)
                rows = reader.tracer.take()
                if self._untried and not reader.entries:
                    self._note(f"{not_understood(source.name, reader)}; waiting for such lines")
                self._missed += reader.tracer.missed
                reader.tracer.missed = Counter()
                for sentence in lately_left_out(self._missed, self._told):
                    self._note(f"{source.name}: {sentence}")
            else:
                batches = list(reader.batches(tally))
            self.skipped += tally.bad
            # A misread file is refused at the start. Later, a bad patch must not stop the feed.
            tally.close() if self._untried else tally.report()
            self._untried = False
            if self._site.domains[:10] != domains[:10]:
                self._note(f"{source.name}: {domains_found(self._site)}")
        source.refresh()
        lines = sum(block.count for block in text.fresh)
        self.position.mark = self._mark = self._mark.advanced(source.head, len(data), lines)
        batches.append(events_of(self._holder.release(rows, at_end)))
        return in_time_order(Events.concat([batch for batch in batches if len(batch)]))

    def _reader_of(self, text: _Growing) -> TableReader | MailLog | None:
        """None as long as the file has no rows to tell its layout by."""
        source, memory, options = self._source, self.position.memory, self._options
        reader: TableReader | MailLog
        # The first lines of a log that has just been rotated may not show what it is.
        table = (
            MailLog(text, memory, options) if memory.clock else text_table(text, options, memory)
        )
        if isinstance(table, MailLog):
            reader = table
            if memory.clock:
                table.go_on_from(memory.clock)
        elif table.place != "line":
            raise InputError(f"{source.name} is {table.kind}; only lines can be followed")
        elif table.is_empty():
            return None
        else:
            reader = TableReader(source.name, table, options, whole=False)
        self._note(f"{source.name}: {describe(source, text, table)}; {reader.description}")
        return reader


def _end_of_lines(data: bytes, line_feed: bytes, before: int) -> int:
    at = data.rfind(line_feed, 0, before)
    while at > 0 and at % len(line_feed):
        at = data.rfind(line_feed, 0, at + len(line_feed) - 1)
    return at + len(line_feed) if at >= 0 else 0


def _whole_rows(data: bytes, line_feed: bytes) -> bytes:
    """Leave a quoted cell that spans lines for the next poll, rather than cut it."""
    last = end = _end_of_lines(data, line_feed, len(data))
    quotes = data.count(b'"', 0, end)
    while quotes % 2 and end > last // 2:
        start = _end_of_lines(data, line_feed, end - 1)
        quotes, end = quotes - data.count(b'"', start, end), start
    return data[: last if quotes % 2 or not end else end]

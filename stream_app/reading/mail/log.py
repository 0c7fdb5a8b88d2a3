"""A mail server's log: each line goes to the parser of the program that wrote it."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.clock import DAY, NO_TIME, SECOND
from stream_app.events import Events
from stream_app.reading.arrays import Ints, Mask, map_distinct, strings_of
from stream_app.reading.cells.times import EARLIEST, TimeStyle, latest_time, parse_times
from stream_app.reading.mail.answers import Answers, events_of
from stream_app.reading.mail.bulk import Bulk
from stream_app.reading.mail.exim import Exim
from stream_app.reading.mail.lines import Lines, lines_of
from stream_app.reading.mail.memory import LogMemory
from stream_app.reading.mail.parser import Parser, UnreadableError
from stream_app.reading.mail.postfix import Postfix
from stream_app.reading.mail.recognition import (
    first_entries,
    last_entries,
    looks_like_mail,
    server_named,
    server_of,
)
from stream_app.reading.mail.sendmail import Sendmail
from stream_app.reading.mail.site import Site
from stream_app.reading.mail.stamps import Calendar, is_classic, journal_end, spelt_for_parsing
from stream_app.reading.mail.tracing import Tracer
from stream_app.reading.options import ReadOptions
from stream_app.reading.raw.text import Block, Text
from stream_app.reading.rows import quoted
from stream_app.reading.tally import Tally
from stream_app.stores.ahead import read_ahead

UNREAD = "lines about mail whose start was not understood"
_PARSERS: dict[str, type[Parser]] = {"postfix": Postfix, "exim": Exim, "sendmail": Sendmail}


class _Prepared(NamedTuple):
    """What can be made of a block without knowing what came before it."""

    line: int
    lines: Lines
    times: Ints
    served: Mask
    """The lines of mail servers. Those that are `usable` have a proper time."""
    usable: Mask
    postfix: Mask
    unread: int


def _bulk_of(block: _Prepared) -> Bulk | None:
    alone = block.postfix.any() and (block.postfix == block.usable).all()
    return Bulk(block.lines, block.times, block.postfix) if alone else None


class MailLog:
    """`entries` counts the lines of mail servers, and `others` those of each other program."""

    place = "line"
    is_log = True

    def __init__(self, text: Text, memory: LogMemory, options: ReadOptions) -> None:
        text.as_log()
        self._text, self._options = text, options
        self.tracer = Tracer(memory, Site(memory.site, options.local_domains))
        self._parsers = {server: parser(self.tracer) for server, parser in _PARSERS.items()}
        self.entries, self.others = 0, Counter[str]()

        head = first_entries(text.head)
        servers = Counter(filter(None, (server_of(entry[2], entry[4]) for entry in head)))
        self.kind = _PARSERS[servers.most_common(1)[0][0]].name if servers else "a system log"
        first = next((entry[0] for entry in head if entry[0]), "")
        self._calendar = None
        if is_classic(first):
            self._calendar = self._calendar_from(first)
            guess = "" if options.year else " by the file's date; see --year"
            self.kind += f" (starting in {self._calendar.start.year}{guess})"
        stamp = pa.array([first], pa.string())
        self.start = int(self._times(stamp, options.zone)[0])
        zone = f"in {options.zone}" if options.zone else "taken as UTC; see --zone"
        zoned = self._times(stamp, "+01:00")[0] == self._times(stamp, None)[0]
        self.description = "each recipient of a message once, at its time of arrival"
        self.description += "" if zoned else f" ({zone})"

    def end(self) -> int | None:
        """The last time of a log that names no year. Ask it in place of reading the log."""
        stamps = self._last_stamps() if self._calendar else []
        return int(self._times(pa.array(stamps[-1:]), self._options.zone)[0]) if stamps else None

    def go_on_from(self, time: int) -> None:
        """Take the year from the log that this one continues."""
        self._calendar = Calendar(date.fromordinal(date(1970, 1, 1).toordinal() + time // DAY))

    def batches(self, tally: Tally) -> Iterator[Events]:
        """For a whole file. What is still unsettled at its end stays in the tracer."""
        blocks = read_ahead(map(self._prepared, self._text.blocks()))
        for prepared, bulk in read_ahead((block, _bulk_of(block)) for block in blocks):
            yield self._trace(prepared, bulk, tally)

    def read(self, block: Block, tally: Tally) -> None:
        """The tracer's `rows` gain what these lines settle."""
        self._parse(self._prepared(block), tally)

    def _prepared(self, block: Block) -> _Prepared:
        lines = lines_of(block)
        times = self._times(lines.stamps, self._options.zone)[lines.stamp]
        programs = [program for _, program, _ in lines.sources]
        servers = [server_named(program) if program else "" for program in programs]
        served = np.array(list(map(bool, servers)))[lines.source]
        nameless = np.flatnonzero(np.array([not program for program in programs])[lines.source])
        texts = strings_of(lines.texts(nameless))
        served[nameless] = [bool(server_of("", text)) for text in texts]
        served &= times != NO_TIME
        unread = sum(map(looks_like_mail, compress(texts, ~served[nameless])))
        usable = served & (times >= EARLIEST) & (times <= latest_time())
        postfix = np.array([server == "postfix" for server in servers])[lines.source] & usable
        return _Prepared(block.line, lines, times, served, usable, postfix, unread)

    def _parse(self, prepared: _Prepared, tally: Tally) -> None:
        for _ in self._steps(prepared, prepared.usable, np.empty(0, np.int64), tally):
            pass

    def _trace(self, prepared: _Prepared, bulk: Bulk | None, tally: Tally) -> Events:
        """The site is asked about the bulk's deliveries in their turn among the other lines."""
        tracer = self.tracer
        if bulk is None:
            self._parse(prepared, tally)
            return events_of(tracer.take())
        found, left = bulk.settle(tracer.memory)
        answers = Answers(found, tracer.site)
        for count in self._steps(prepared, left, found.line, tally):
            answers.ask(count, len(tracer.rows))
        return answers.among(events_of(tracer.take()))

    def _steps(self, prepared: _Prepared, left: Mask, marks: Ints, tally: Tally) -> Iterator[int]:
        """Parse the lines that are left. Between them, yield how many `marks` have been passed."""
        lines, times, memory = prepared.lines, prepared.times, self.tracer.memory
        usable = np.flatnonzero(prepared.usable)
        seconds = np.append(memory.clock, times[usable]) // SECOND
        ticks = np.zeros(len(times), np.bool_)
        ticks[usable] = seconds[1:] != seconds[:-1]
        stops = np.flatnonzero(left | ticks)
        texts = iter(strings_of(lines.texts(np.flatnonzero(left))))
        parsers = [self._parsers.get(server_named(source[1] or "exim")) for source in lines.sources]
        faults = self._passed_over(prepared)
        columns = times[stops], lines.source[stops], ticks[stops], left[stops]
        steps = (column.tolist() for column in (stops, np.searchsorted(marks, stops), *columns))
        given = 0
        for at, passed, time, source, tick, parsed in zip(*steps, strict=True):
            if passed > given and (parsed or memory.waiting):
                yield (given := passed)
            if tick and (memory.waiting or memory.open):
                self.tracer.look_back(time)
            if parsed and (parser := parsers[source]):
                try:
                    parser.read(time, *lines.sources[source], next(texts).rstrip(" "))
                except UnreadableError as error:
                    faults.append((prepared.line + at, str(error)))
        yield len(marks)
        memory.clock = int(times[usable[-1]]) if len(usable) else memory.clock
        entries = int(prepared.served.sum())
        self.entries += entries
        tally.add(entries - len(faults), len(faults), faults)

    def _passed_over(self, prepared: _Prepared) -> list[tuple[int, str]]:
        """Count the lines of other programs, and return those of ours that have no proper time."""
        lines = prepared.lines
        self.tracer.missed[UNREAD] += prepared.unread
        if not self.entries:
            counts = np.bincount(lines.source[~prepared.served]).tolist()
            for (_, program, _), count in zip(lines.sources, counts, strict=False):
                self.others[program] += count if program else 0
        undated = np.flatnonzero(prepared.served & ~prepared.usable)
        stamps = strings_of(lines.stamps.take(lines.stamp[undated]))
        return [
            (prepared.line + at, f"the time {quoted(stamp)} is impossible, or yet to come")
            for at, stamp in zip(undated.tolist(), stamps, strict=True)
        ]

    def _calendar_from(self, first: str) -> Calendar:
        if self._options.year:
            return Calendar.starting_in(first, self._options.year)
        stamps = self._last_stamps()
        written = journal_end(self._text.head) or self._text.source.modified
        return Calendar.ending_by(first, stamps[-1] if stamps else first, written)

    def _last_stamps(self) -> list[str]:
        return [entry[0] for entry in last_entries(self._text) if is_classic(entry[0])]

    def _times(self, column: pa.Array, zone: str | None) -> Ints:
        def dated(stamp: str) -> str:
            if self._calendar is None and is_classic(stamp):
                self._calendar = Calendar.ending_by(stamp, stamp, self._text.source.modified)
            return spelt_for_parsing(self._calendar.dated(stamp) if self._calendar else stamp)

        if pc.any(pc.ascii_is_alpha(pc.utf8_slice_codeunits(column, 0, 1))).as_py():
            column = map_distinct(column, dated, pa.string())
        return parse_times(column, TimeStyle(zone=zone))

"""Files of any format, as one stream of events in time order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import filterfalse, pairwise
from pathlib import Path

import pyarrow as pa

from stream_app.clock import DAY, NO_TIME, SECOND
from stream_app.errors import InputError
from stream_app.events import Events
from stream_app.reading.cells.times import TimeStyle, parse_times
from stream_app.reading.formats.detection import checked_options, open_table
from stream_app.reading.formats.table import Table
from stream_app.reading.mail import coverage
from stream_app.reading.mail.answers import events_of
from stream_app.reading.mail.log import MailLog
from stream_app.reading.mail.memory import LogMemory
from stream_app.reading.mail.site import Site
from stream_app.reading.mail.tracing import Tracer
from stream_app.reading.options import ReadOptions
from stream_app.reading.ordering import Sorter
from stream_app.reading.raw.source import Source, open_source
from stream_app.reading.raw.text import Text
from stream_app.reading.reader import TableReader
from stream_app.reading.tally import Tally

_READING_SHARE = 0.3
"""Of the progress bar; the rest is for whoever takes the events."""

_LONGEST_GAP = 240 * DAY


class EventSource:
    """Iterate for batches in time order: stable for equal times, untimed events first.

    Every file is read and checked before the first batch, so a refused file yields nothing.
    From then on `skipped` counts the bad rows, and `timed` says whether any event has a time.
    `left_out` has a sentence for each kind of thing that logs held so much of, and that gave no
    event, that a clean result says little.
    """

    def __init__(
        self,
        paths: Sequence[str],
        options: ReadOptions,
        note: Callable[[str], None],
        advance: Callable[[float | None], None],
    ) -> None:
        self._paths, self._options = list(paths), checked_options(options)
        self._note, self._advance = note, advance
        self.skipped = 0
        self.timed = False
        self.left_out: list[str] = []
        if self._paths.count("-") > 1:
            raise InputError("standard input (-) can be read only once")

    def __iter__(self) -> Iterator[Events]:
        self.skipped, self.timed, self.left_out = 0, False, []
        memory, paths = LogMemory(), self._in_reading_order()
        tracer = Tracer(memory, Site(memory.site, self._options.local_domains))
        self._logs: list[str] = []
        with closing(Sorter()) as sorter:
            for done, (path, options) in enumerate(paths):
                with open_source(path) as source:
                    for events in self._read(source, options, tracer):
                        self.timed = self.timed or bool((events.time != NO_TIME).any())
                        sorter.add(events)
                        self._advance(_READING_SHARE * (done + source.share) / len(paths))
            if self._logs:
                self._finish_logs(tracer, sorter)
            # Whoever takes the events needs the memory that reading has freed.
            pa.default_memory_pool().release_unused()
            given = 0
            for events in sorter:
                yield events
                given += len(events)
                self._advance(_READING_SHARE + (1 - _READING_SHARE) * given / sorter.count)

    def _read(self, source: Source, options: ReadOptions, tracer: Tracer) -> Iterator[Events]:
        name = source.name
        table, text = open_table(source, options, tracer.memory)
        if not isinstance(table, MailLog) and table.is_empty():
            self._note(f"{name}: it has no rows")
            return
        reader = table if isinstance(table, MailLog) else TableReader(name, table, self._options)
        described = f"{name}: {describe(source, text, table)}; {reader.description}"
        if not table.is_log:
            self._note(described)
        guessed = text and text.guessed
        tally = Tally(name, table.place, self._options.strict, self._note)
        yield from reader.batches(tally)
        if isinstance(table, MailLog):
            if not table.entries:
                raise InputError(coverage.not_understood(name, table))
            tracer.missed += table.tracer.missed
        if table.is_log:
            self._logs.append(name)
            self._note(f"{described}; {coverage.domains_found(tracer.site)}")
        self.skipped += tally.bad
        tally.close()
        if text and text.guessed and not guessed:
            self._note(f"{name}: further on, the text is in {_encoding(text)}")
        if not isinstance(table, MailLog):
            for remark in table.remarks():
                self._note(f"{name}: {remark}")

    def _finish_logs(self, tracer: Tracer, sorter: Sorter) -> None:
        tracer.finish()
        if rows := tracer.take():
            sorter.add(events_of(rows))
            self.timed = True
        names = ", ".join(self._logs)
        self.left_out = coverage.left_out(names, tracer.missed, sorter.count, self._note)

    def _in_reading_order(self) -> list[tuple[str, ReadOptions]]:
        """Logs go oldest first, however they are named: a message may span two of them."""
        options = dict.fromkeys(self._paths, self._options)
        if len(self._paths) < 2:
            return list(options.items())
        if year := self._options.year:
            options |= dict.fromkeys(self._past_new_year(), replace(self._options, year=year + 1))
        files = [(path, options[path]) for path in self._paths]
        return sorted(files, key=lambda file: self._log_start(*file))

    def _past_new_year(self) -> list[str]:
        """If all began in one year, these logs would end most of a year before the next began."""
        logs = []
        for path in filterfalse(_is_pipe, self._paths):
            with open_source(path) as source:
                table, _ = open_table(source, self._options, LogMemory())
                if isinstance(table, MailLog) and (end := table.end()):
                    logs.append((table.start, end, path))
        gaps = pairwise(sorted(logs))
        oldest = max((b[0] for a, b in gaps if b[0] - a[1] > _LONGEST_GAP), default=NO_TIME)
        return [path for start, _, path in logs if start < oldest]

    def _log_start(self, path: str, options: ReadOptions) -> int:
        if _is_pipe(path):
            return NO_TIME
        with open_source(path) as source:
            table, _ = open_table(source, options, LogMemory())
            if isinstance(table, MailLog):
                return table.start
            if not table.is_log:
                return NO_TIME
            start = int(parse_times(table.sample()[2][:1], TimeStyle()).max(initial=NO_TIME))
        # Exchange's hourly delivery logs name the members of groups, which the others explain.
        return start + 3600 * SECOND * Path(path).name.upper().startswith("MSGTRKMD")


def _is_pipe(path: str) -> bool:
    """It can be read only once."""
    return path == "-" or (Path(path).exists() and not Path(path).is_file())


def read_events(
    paths: Sequence[str],
    options: ReadOptions,
    note: Callable[[str], None],
    advance: Callable[[float | None], None],
) -> EventSource:
    """`note` is told how each file was read and what was skipped; `advance`, the share done."""
    return EventSource(paths, options, note, advance)


def describe(source: Source, text: Text | None, table: Table | MailLog) -> str:
    traits = [table.kind, _encoding(text) if text else "", source.packing]
    return "read as " + ", ".join(filter(None, traits))


def _encoding(text: Text) -> str:
    if text.guessed:
        return f"{text.encoding} (a guess; see --encoding)"
    return "" if text.encoding in (None, "utf-8") else str(text.encoding)

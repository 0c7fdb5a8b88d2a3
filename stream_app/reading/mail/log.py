"""A mail server's log: each line goes to the parser of the program that wrote it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.clock import DAY, SECOND
from stream_app.events import MAIL, Events
from stream_app.reading.arrays import Ints, map_distinct
from stream_app.reading.cells.times import EARLIEST, TimeStyle, latest_time, parse_times
from stream_app.reading.ids import MAX_ID_BYTES
from stream_app.reading.mail.exim import Exim
from stream_app.reading.mail.memory import LogMemory
from stream_app.reading.mail.parser import Parser, UnreadableError
from stream_app.reading.mail.postfix import Postfix
from stream_app.reading.mail.recognition import last_entries, looks_like_mail, server_of
from stream_app.reading.mail.sendmail import Sendmail
from stream_app.reading.mail.site import Row, Site
from stream_app.reading.mail.stamps import Calendar, is_classic, journal_end, spelt_for_parsing
from stream_app.reading.mail.tracing import Tracer
from stream_app.reading.mail.wrappers import Entry, entries_of
from stream_app.reading.options import ReadOptions
from stream_app.reading.raw.text import Block, Text
from stream_app.reading.rows import normalise_ids, quoted
from stream_app.reading.tally import Tally

UNREAD = "lines about mail whose start was not understood"
_PARSERS: dict[str, type[Parser]] = {"postfix": Postfix, "exim": Exim, "sendmail": Sendmail}
_DISORDER = 60 * SECOND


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

        head = entries_of(Block(1, text.head + b"\n"))
        servers = Counter(filter(None, (server_of(entry[2], entry[4]) for entry in head)))
        self.kind = _PARSERS[servers.most_common(1)[0][0]].name if servers else "a system log"
        first = next((entry[0] for entry in head if entry[0]), "")
        self._calendar = None
        if is_classic(first):
            self._calendar = self._calendar_from(first)
            guess = "" if options.year else " by the file's date; see --year"
            self.kind += f" (starting in {self._calendar.start.year}{guess})"
        self.start = int(self._times([first], options.zone)[0])
        zone = f"in {options.zone}" if options.zone else "taken as UTC; see --zone"
        zoned = self._times([first], "+01:00")[0] == self._times([first], None)[0]
        self.description = "each recipient of a message once, at its time of arrival"
        self.description += "" if zoned else f" ({zone})"

    def go_on_from(self, time: int) -> None:
        """Take the year from the log that this one continues."""
        self._calendar = Calendar(date.fromordinal(date(1970, 1, 1).toordinal() + time // DAY))

    def batches(self, tally: Tally) -> Iterator[Events]:
        for block in self._text.blocks():
            self.read(block, tally)
            yield events_of(self.tracer.take())

    def read(self, block: Block, tally: Tally) -> None:
        """The tracer's `rows` gain what these lines settle."""
        entries = entries_of(block)
        times = self._times([entry[0] for entry in entries], self._options.zone).tolist()
        tracer, memory, latest = self.tracer, self.tracer.memory, latest_time()
        faults, good = [], 0
        for number, (time, entry) in enumerate(zip(times, entries, strict=True), block.line):
            stamp, host, program, pid, text = entry
            server = stamp and server_of(program, text)
            if not server:
                self._pass_over(entry)
            elif not EARLIEST <= time <= latest:
                faults.append((number, f"the time {quoted(stamp)} is impossible, or in the future"))
            else:
                if not memory.next_look - _DISORDER < time < memory.next_look:
                    tracer.look_back(time)
                memory.clock = time
                try:
                    self._parsers[server].read(time, host, program, pid, text)
                    good += 1
                except UnreadableError as error:
                    faults.append((number, str(error)))
        self.entries += good + len(faults)
        tally.add(good, len(faults), faults)

    def _pass_over(self, entry: Entry) -> None:
        program, text = entry[2], entry[4]
        if program and (program in self.others or len(self.others) < 100):
            self.others[program] += 1
        elif not program and looks_like_mail(text):
            self.tracer.missed[UNREAD] += 1

    def _calendar_from(self, first: str) -> Calendar:
        if self._options.year:
            return Calendar.starting_in(first, self._options.year)
        stamps = [entry[0] for entry in last_entries(self._text) if is_classic(entry[0])]
        written = journal_end(self._text.head) or self._text.source.modified
        return Calendar.ending_by(first, stamps[-1] if stamps else first, written)

    def _times(self, stamps: list[str], zone: str | None) -> Ints:
        def dated(stamp: str) -> str:
            if self._calendar is None and is_classic(stamp):
                self._calendar = Calendar.ending_by(stamp, stamp, self._text.source.modified)
            return spelt_for_parsing(self._calendar.dated(stamp) if self._calendar else stamp)

        column = pa.array(stamps, pa.string())
        if pc.any(pc.ascii_is_alpha(pc.utf8_slice_codeunits(column, 0, 1))).as_py():
            column = map_distinct(column, dated, pa.string())
        return parse_times(column, TimeStyle(zone=zone))


def events_of(rows: Sequence[Row]) -> Events:
    if not rows:
        return Events.of([])
    time, *texts, direction, outcome = zip(*rows, strict=True)
    # No real address comes near the limit, and cutting one keeps its message from hiding.
    sender, recipient, origin, message, claimed = (
        pc.utf8_slice_codeunits(pa.array(text, pa.string()), 0, MAX_ID_BYTES // 4) for text in texts
    )
    nothing = np.zeros(len(rows), np.bool_)
    codes = [pa.array(direction, pa.uint8()), pa.array(outcome, pa.uint8()), pa.array(nothing)]
    mail = pa.StructArray.from_arrays([origin, message, claimed, *codes], fields=MAIL)
    return Events(
        normalise_ids(sender), normalise_ids(recipient), np.array(time, np.int64), nothing, mail
    )

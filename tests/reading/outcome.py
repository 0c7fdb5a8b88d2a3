"""What reading some files gave, in a form that is easy to assert on."""

from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from stream_app.clock import NO_TIME, SECOND
from stream_app.events import Events, Mail
from stream_app.reading.files import read_events
from stream_app.reading.options import ReadOptions

INPUTS = Path(__file__).parent / "inputs"
NINE = 1_741_942_800  # 2025-03-14T09:00:00Z


def rows_of(events):
    """(sender, recipient, seconds or None)"""
    times = [None if time == NO_TIME else time / SECOND for time in events.time.tolist()]
    return list(zip(events.sender.to_pylist(), events.recipient.to_pylist(), times, strict=True))


@dataclass
class Outcome:
    events: Events
    skipped: int
    timed: bool
    notes: str
    left_out: list[str]

    @property
    def rows(self):
        return rows_of(self.events)

    @property
    def pairs(self):
        return [row[:2] for row in self.rows]

    @property
    def mail(self):
        return [Mail(**mail) for mail in self.events.full_mail().to_pylist()]

    @property
    def counts(self):
        ends = pa.table({"u": self.events.sender, "v": self.events.recipient})
        edges = ends.filter(pc.field("u") != pc.field("v")).group_by(["u", "v"]).aggregate([])
        vertices = pa.chunked_array(edges["u"].chunks + edges["v"].chunks).unique()
        return {"events": len(self.events), "vertices": len(vertices), "edges": len(edges)}


def read_paths(*paths, **options):
    notes = []
    source = read_events(
        list(map(str, paths)), ReadOptions(**options), notes.append, lambda _: None
    )
    events = Events.concat(list(source))
    return Outcome(events, source.skipped, source.timed, "\n".join(notes), source.left_out)

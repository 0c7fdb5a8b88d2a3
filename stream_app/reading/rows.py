"""What makes a row an event. Files and Kafka records pass the same checks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.clock import NO_TIME
from stream_app.events import Events
from stream_app.reading.arrays import (
    Ints,
    Mask,
    bytes_of,
    map_distinct,
    mask_of,
    offsets_of,
    rewrite,
)
from stream_app.reading.cells.damage import Fault
from stream_app.reading.cells.times import EARLIEST, UNREADABLE, TimeStyle, latest_time, parse_times
from stream_app.reading.ids import MAX_ID_BYTES, normalise_id

MAX_RECIPIENTS = 1_000_000
_MAX_SENDER_BYTES = 512 << 20
ADD, DELETE, LINK, UNLINK, _NO_OP = range(5)
OPS = {"": ADD, "add": ADD, "delete": DELETE, "link": LINK, "unlink": UNLINK}


@dataclass(frozen=True)
class Rows:
    """Unchecked columns. `recipient` holds text or lists of text; `time` is None if untimed."""

    sender: pa.Array
    recipient: pa.Array
    time: pa.Array | None = None
    op: pa.Array | None = None


@dataclass(frozen=True)
class Checked:
    """The events of the good rows, the row that each came from, and the bad rows."""

    events: Events
    row: Ints
    bad: Ints
    _faults: list[Fault]

    def reason(self, row: int) -> str:
        text, cells = next((text, cells) for mask, text, cells in self._faults if mask[row])
        return (
            text if cells is None else text.format(quoted(cells[row : row + 1].cast("string")[0]))
        )


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def normalise_ids(texts: pa.Array) -> pa.Array:
    """`normalise_id` for a column; null becomes empty. Plain ASCII never reaches Python."""
    texts = texts.fill_null("") if texts.null_count else texts
    codes = np.frombuffer(bytes_of(texts), np.uint8)
    if not len(codes):
        return texts
    if codes.min() <= ord(" "):
        texts = pc.utf8_trim_whitespace(texts)
    if (codes - ord("A") < 26).any():
        texts = pc.if_else(pc.match_substring(texts, "@"), pc.ascii_lower(texts), texts)
    if codes.max() > 127:
        texts = rewrite(texts, ~mask_of(pc.string_is_ascii(texts)), normalise_id)
    return texts


def check_rows(
    rows: Rows, style: TimeStyle, default_time: Ints | None = None, faults: Sequence[Fault] = ()
) -> Checked:
    """A row is taken whole or not at all. `default_time` stands in for empty times, and
    `faults` are those that the caller has already found.
    """
    count = len(rows.sender)
    sender = normalise_ids(rows.sender)
    recipient, row = rows.recipient, np.arange(count)
    listed = pa.types.is_list(recipient.type)
    if listed:
        row = pc.list_parent_indices(recipient).to_numpy()
        recipient = recipient.flatten()
    recipient = normalise_ids(recipient)

    op = np.full(count, ADD)
    if rows.op is not None and rows.op.null_count < count:
        op = map_distinct(rows.op.fill_null(""), _op_code, pa.int64()).to_numpy()
    faults = [
        *faults,
        *_id_faults("sender", sender, np.arange(count), count),
        *_id_faults("recipient", recipient, row, count),
        (op == _NO_OP, "the op {} is none of add, delete, link and unlink", rows.op),
    ]
    if listed:
        sizes = np.bincount(row, minlength=count)
        faults.append((sizes == 0, "no recipient", None))
        faults.append((sizes > MAX_RECIPIENTS, f"over {MAX_RECIPIENTS:,} recipients", None))
        faults.append((_too_heavy(sender, sizes), "too many recipients for so long a sender", None))

    time = np.full(count, NO_TIME)
    if rows.time is not None:
        time = parse_times(rows.time, style)
        if default_time is not None:
            time = np.where(time == NO_TIME, default_time, time)
        timed = (op != LINK) & (op != UNLINK)
        time = np.where(timed, time, NO_TIME)
        faults += [
            (timed & (time == NO_TIME), "no time", None),
            (time == UNREADABLE, "the time {} is not a valid date or number", rows.time),
            (timed & (time < EARLIEST), "the time {} is before 1900", rows.time),
            (time > latest_time(), "the time {} is more than a day in the future", rows.time),
        ]

    bad = np.logical_or.reduce([mask for mask, _, _ in faults])
    if bad.any():
        good = ~bad[row]
        row, recipient = row[good], recipient.filter(good)
    if listed or len(row) < count:
        sender, time, op = sender.take(row), time[row], op[row]
    events = Events(sender, recipient, time, (op == DELETE) | (op == UNLINK))
    return Checked(events, row, np.flatnonzero(bad), faults)


def _too_heavy(sender: pa.Array, sizes: Ints) -> Mask:
    """A sender is repeated for each recipient, so a small input could fill any memory."""
    weights = np.diff(offsets_of(sender)) * sizes
    heavy = np.zeros(len(weights), np.bool_)
    if weights.sum() > _MAX_SENDER_BYTES:
        order = np.argsort(weights, kind="stable")
        heavy[order] = weights[order].cumsum() > _MAX_SENDER_BYTES
    return heavy


def _op_code(text: str) -> int:
    return OPS.get(text.strip().lower(), _NO_OP)


def _id_faults(role: str, ids: pa.Array, row: Ints, count: int) -> list[Fault]:
    sizes = np.diff(offsets_of(ids))
    found = {
        f"no {role}": sizes == 0,
        f"the {role} is longer than {MAX_ID_BYTES:,} bytes": sizes > MAX_ID_BYTES,
    }
    return [
        (np.bincount(row[mask], minlength=count) > 0, reason, None)
        for reason, mask in found.items()
        if mask.any()
    ]

"""Records of the input topic: one JSON event, an array of events, or JSON Lines."""

import codecs
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import NoneType
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from stream_app.clock import NO_TIME, SECOND
from stream_app.events import Events
from stream_app.reading.arrays import Ints, as_text, strings_of
from stream_app.reading.cells.times import TimeStyle
from stream_app.reading.json_values import JSON_ERRORS, column_of, json_fault, number_text
from stream_app.reading.rows import Rows, check_rows

MAX_RECORD_BYTES = 32 << 20
MAX_VALUES = 3_000_000
_MAX_BAD_EVENTS = 10_000
_FAULTS_NAMED = 5


class _Event(msgspec.Struct, gc=False, omit_defaults=True):
    """Types are checked by column afterwards, so that one bad event cannot fail its record."""

    sender: Any = None
    recipient: Any = None
    # Any value, but spelt out so that a fraction is a float, with no call of the hook for ids.
    time: float | int | str | bool | list[Any] | dict[str, Any] | None = None
    op: Any = None


_PACKED = msgspec.json.Decoder(_Event | list[_Event], float_hook=number_text)
_SINGLE = msgspec.json.Decoder(_Event, float_hook=number_text)
_PIECES = msgspec.json.Decoder(list[msgspec.Raw])


@dataclass(frozen=True)
class Decoded:
    """`record` gives each event's record; `rejects` gives (record, reason), one a record."""

    events: Events
    record: Ints
    rejects: list[tuple[int, str]]


def decode_records(values: Sequence[bytes | None], timestamps_ms: Sequence[int]) -> Decoded:
    """Take every valid event, and explain each record that holds anything else. Never raises."""
    events: list[_Event] = []
    ends = []
    faults: dict[int, str] = {}
    for value in values:
        try:
            found = _PACKED.decode(value if value and len(value) < MAX_VALUES else b"")
        except JSON_ERRORS:
            found = _decode_pieces(value or b"", len(events), faults)
        if isinstance(found, list):
            events += found
        else:
            events.append(found)
        ends.append(len(events))

    sizes = np.diff(np.array([0, *ends]))
    record = np.repeat(np.arange(len(ends)), sizes)
    stamps = np.array(timestamps_ms, np.int64)
    stamps = np.where((stamps < 0) | (stamps > 2**52), NO_TIME, stamps * 1000)
    rows = Rows(
        as_text(column_of([event.sender for event in events], "sender", faults)),
        as_text(column_of([event.recipient for event in events], "recipient", faults, lists=True)),
        _time_column([event.time for event in events], faults),
        as_text(column_of([event.op for event in events], "op", faults)),
    )
    checked = check_rows(rows, TimeStyle(), stamps[record])
    good, row = checked.events, checked.row
    bad = np.union1d(checked.bad, np.array(list(faults), np.int64))
    if len(bad) > len(checked.bad):
        kept = np.flatnonzero(~np.isin(row, bad))
        good, row = good[kept], row[kept]

    rejects = []
    for group in np.split(bad, np.flatnonzero(np.diff(record[bad])) + 1) if len(bad) else ():
        index = int(record[group[0]])
        first, size = ends[index] - int(sizes[index]), int(sizes[index])
        named = {
            at - first + 1: faults.get(at) or checked.reason(at)
            for at in group[:_FAULTS_NAMED].tolist()
        }
        rejects.append((index, _explain(named, len(group), size)))
    return Decoded(good, record[row], rejects)


def encode_records(events: Events, max_bytes: int = 900_000) -> Iterator[bytes]:
    """Pack events as JSON Lines that `decode_records` turns back into the same events."""
    untimed = events.time == NO_TIME
    # Seconds, since a small count of any finer unit would be taken for seconds. A double holds
    # their microseconds exactly enough until the year 2242.
    seconds = (events.time // SECOND).astype(object)
    fractional = np.flatnonzero(events.time % SECOND)
    seconds[fractional] = events.time[fractional] / SECOND
    seconds[untimed] = None
    ops = np.array([None, "link", "delete", "unlink"])[untimed + 2 * events.delete]
    columns = (
        strings_of(events.sender),
        strings_of(events.recipient),
        seconds.tolist(),
        ops.tolist(),
    )
    lines = msgspec.json.Encoder().encode_lines(list(map(_Event, *columns)))

    offsets = np.append(0, np.flatnonzero(np.frombuffer(lines, np.uint8) == ord("\n")) + 1)
    start = 0
    while start < len(events):
        stop = max(
            int(np.searchsorted(offsets, offsets[start] + max_bytes, "right")) - 1, start + 1
        )
        if stop < len(events):
            changes = np.flatnonzero(np.diff(events.time[start : stop + 1]))
            stop = start + int(changes[-1]) + 1 if len(changes) else stop
        yield lines[offsets[start] : offsets[stop]]
        start = stop


def _time_column(times: list[Any], faults: dict[int, str]) -> pa.Array:
    kinds = set(map(type, times))
    if float in kinds:
        if kinds <= {float, int, NoneType}:
            with suppress(pa.ArrowInvalid):  # a whole number that a float would round
                return pa.array(times, pa.float64())
        times = [repr(time) if type(time) is float else time for time in times]
    return column_of(times, "time", faults)


def _decode_pieces(value: bytes, first: int, faults: dict[int, str]) -> list[_Event]:
    """JSON Lines, or a large or flawed record. An empty event stands for each bad piece."""
    if reason := _size_fault(value):
        faults[first] = reason
        return [_Event()]
    value = value.removeprefix(codecs.BOM_UTF8)
    try:
        return _SINGLE.decode_lines(value)
    except JSON_ERRORS:
        pass
    pieces: Sequence[bytes | msgspec.Raw]
    try:
        pieces = _PIECES.decode(value)
    except JSON_ERRORS:
        pieces = [line for line in value.splitlines() if line.strip()]
    events, bad = [], 0
    for piece in pieces:
        try:
            events.append(_SINGLE.decode(piece))
        except JSON_ERRORS as error:
            bad += 1
            faults[first + len(events)] = json_fault(error)
            events.append(_Event())
            if bad == _MAX_BAD_EVENTS:
                faults[min(at for at in faults if at >= first)] += (
                    f" (gave up after {bad:,} unreadable events, at event {len(events):,})"
                )
                break
    return events


def _size_fault(value: bytes) -> str | None:
    if len(value) > MAX_RECORD_BYTES:
        return f"the record is larger than {MAX_RECORD_BYTES >> 20} MiB"
    if len(value) >= MAX_VALUES and sum(map(value.count, b",[{\n")) > MAX_VALUES:
        return f"the record holds more than {MAX_VALUES:,} values"
    return None if value.removeprefix(codecs.BOM_UTF8).strip() else "the record is empty"


def _explain(named: dict[int, str], bad: int, size: int) -> str:
    if size == 1:
        return named[1]
    reasons = "; ".join(f"event {place}: {reason}" for place, reason in named.items())
    more = "; ..." if bad > len(named) else ""
    return f"{bad:,} of {size:,} events rejected: {reasons}{more}"

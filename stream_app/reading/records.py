"""Records of the input topic: one JSON event, an array of events, or JSON Lines."""

import codecs
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from types import NoneType
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from sketches.graph.arrays import Ragged
from stream_app.clock import NO_TIME, SECOND
from stream_app.events import Events
from stream_app.reading.arrays import Ints, Mask, as_text, strings_of
from stream_app.reading.cells.times import TimeStyle
from stream_app.reading.json_values import JSON_ERRORS, column_of, json_fault
from stream_app.reading.mail_fields import MAIL_KEYS, mail_of, spelt
from stream_app.reading.plain_records import plain_rows
from stream_app.reading.record_keys import (
    OWN_KEYS,
    Decoders,
    Keys,
    RawEvent,
    WideEvent,
    decoders_for,
)
from stream_app.reading.rows import Rows, check_rows

MAX_RECORD_BYTES = 32 << 20
MAX_VALUES = 3_000_000
_MAX_BAD_EVENTS = 10_000
_FAULTS_NAMED = 5
_PIECES = msgspec.json.Decoder(list[msgspec.Raw])
_ANY = msgspec.json.Decoder()
_RUN = 128
_MOST_SPELT = 1 << 13
"""No value under one of the mail keys takes more bytes to spell."""


@dataclass(frozen=True)
class Decoded:
    """`record` gives each event's record; `rejects` gives (record, reason), one a record."""

    events: Events
    record: Ints
    rejects: list[tuple[int, str]]


def decode_records(
    values: Sequence[bytes | None],
    timestamps_ms: Sequence[int] | Ints,
    keys: Keys = OWN_KEYS,
    own: Container[int] = (),
) -> Decoded:
    """Take every valid event, and explain each record that holds anything else. Never raises.

    `own` are the records that `encode_records` made, to which `keys` do not apply.
    """
    faults: dict[int, str] = {}
    events, ends = _decode_all(values, keys, own, faults)
    rows = Rows(
        as_text(column_of([event.sender for event in events], "sender", faults)),
        as_text(column_of([event.recipient for event in events], "recipient", faults, lists=True)),
        _time_column([event.time for event in events], faults),
        as_text(column_of([event.op for event in events], "op", faults)),
    )
    sizes = np.diff(np.array([0, *ends]))
    return _checked(rows, sizes, timestamps_ms, faults, _mail_of(events))


def decode_column(values: Ragged, timestamps_ms: Ints, keys: Keys, own: Mask) -> Decoded:
    """As `decode_records`, for records that lie end to end in one buffer."""
    if keys == OWN_KEYS or own.all():
        if plain := plain_rows(values):
            return _checked(*plain, timestamps_ms, {}, None)
        return decode_records(values.to_bytes(), timestamps_ms)
    return decode_records(values.to_bytes(), timestamps_ms, keys, set(np.flatnonzero(own).tolist()))


def _checked(
    rows: Rows,
    sizes: Ints,
    timestamps_ms: Sequence[int] | Ints,
    faults: dict[int, str],
    mail: pa.StructArray | None,
) -> Decoded:
    """`sizes` has each record's number of rows."""
    record, ends = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes)
    stamps = np.asarray(timestamps_ms, np.int64)
    stamps = np.where((stamps < 0) | (stamps > 2**52), NO_TIME, stamps * 1000)
    checked = check_rows(rows, TimeStyle(), stamps[record])
    good, row = checked.events, checked.row
    bad = np.union1d(checked.bad, np.array(list(faults), np.int64))
    if len(bad) > len(checked.bad):
        kept = np.flatnonzero(~np.isin(row, bad))
        good, row = good[kept], row[kept]
    if mail is not None:
        good = replace(good, mail=mail.take(row))

    rejects = []
    for group in np.split(bad, np.flatnonzero(np.diff(record[bad])) + 1) if len(bad) else ():
        index = int(record[group[0]])
        first, size = int(ends[index] - sizes[index]), int(sizes[index])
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
        *(() if events.mail is None else spelt(events.mail)),
    )
    lines = msgspec.json.Encoder().encode_lines(
        list(map(RawEvent if events.mail is None else WideEvent, *columns))
    )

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


def _decode_all(
    values: Sequence[Any], keys: Keys, own: Container[int], faults: dict[int, str]
) -> tuple[list[RawEvent], list[int]]:
    """The events, and how many there are by the end of each record."""
    theirs, ours = decoders_for(keys), decoders_for(OWN_KEYS)
    events: list[RawEvent] = []
    ends: list[int] = []
    for start in range(0, len(values), _RUN):
        run = values[start : start + _RUN]
        # Most often each record is one sound event, and then the loop need not be Python's.
        with suppress(TypeError, *JSON_ERRORS):
            if not own and sum(map(len, run)) < MAX_VALUES:
                events += theirs.singles(run)
                ends += range(len(events) - len(run) + 1, len(events) + 1)
                continue
        for index, value in enumerate(run, start):
            decoders = ours if index in own else theirs
            try:
                found = decoders.single_or_array(value if len(value or b"") < MAX_VALUES else b"")
            except (TypeError, *JSON_ERRORS):
                found = _decode_pieces(value or b"", decoders, len(events), faults)
            events += found if isinstance(found, list) else [found]
            ends.append(len(events))
    return events, ends


def _mail_of(events: list[RawEvent]) -> pa.StructArray | None:
    if WideEvent not in map(type, events) or not any(
        e.origin or e.message or e.claimed_sender or e.direction or e.outcome or e.asked
        for e in events
        if type(e) is WideEvent
    ):
        return None
    columns = {key: [getattr(event, key, None) for event in events] for key in MAIL_KEYS}
    return mail_of({key: _texts_of(raw, key) for key, raw in columns.items() if any(raw)})


def _texts_of(raw: list[msgspec.Raw | None], key: str) -> pa.Array:
    """Text and whole numbers, and for `asked` only true. All else is null."""
    pieces = [piece if piece and len(piece) < _MOST_SPELT else b"null" for piece in raw]
    try:
        values = _ANY.decode(b"[%s]" % b",".join(pieces))
    except JSON_ERRORS:
        values = list(map(_value_or_none, pieces))
    if key == "asked":
        return pa.array(["true" if value is True else None for value in values], pa.string())
    return pa.array([str(v) if type(v) in (str, int) else None for v in values], pa.string())


def _value_or_none(piece: bytes | msgspec.Raw) -> object:
    with suppress(*JSON_ERRORS):
        return _ANY.decode(piece)
    return None


def _time_column(times: list[Any], faults: dict[int, str]) -> pa.Array:
    kinds = set(map(type, times))
    if float in kinds:
        if kinds <= {float, int, NoneType}:
            with suppress(pa.ArrowInvalid):  # a whole number that a float would round
                return pa.array(times, pa.float64())
        times = [repr(time) if type(time) is float else time for time in times]
    return column_of(times, "time", faults)


def _decode_pieces(
    value: bytes, decoders: Decoders, first: int, faults: dict[int, str]
) -> list[RawEvent]:
    """JSON Lines, or a large or flawed record. An empty event stands for each bad piece."""
    if reason := _size_fault(value):
        faults[first] = reason
        return [RawEvent()]
    value = value.removeprefix(codecs.BOM_UTF8)
    try:
        return decoders.lines(value)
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
            events.append(decoders.single(piece))
        except JSON_ERRORS as error:
            bad += 1
            faults[first + len(events)] = json_fault(error)
            events.append(RawEvent())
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

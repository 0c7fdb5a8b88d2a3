"""Deliveries that hand a message to another of the same block, as through a content filter."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.reading.arrays import Ints, Mask, codes_of, mask_of
from stream_app.reading.mail.fields import Fields, Kind
from stream_app.reading.mail.tracing import PATIENCE


class Handovers(NamedTuple):
    source: Ints
    """For each delivery, the one that it carries on, or itself."""
    passed_on: Mask
    """The deliveries that another carries on."""
    copy: Mask
    """The messages that a delivery says it became."""
    unclear: Mask
    """The messages that have a link which only the tracer can judge."""


def handovers_of(
    fields: Fields, start: Ints, end: Ints, anonymous: Mask, kept: list[pa.Array], times: Ints
) -> Handovers:
    """Each message has the lines of its `start` and `end`, or -1, and is `anonymous` with no login.
    A copy has `kept` its parent's value in those columns. `times` has the time of each line.

    A link is clear if the copy has come by then, has its parent's recipients and no others, and
    ends before the tracer would give up waiting for it.
    """
    lines = fields.lines[Kind.TO]
    owners, source = fields.owners(Kind.TO), np.arange(len(lines))
    targets = _places(fields.queued_as, fields.ids)
    links = np.flatnonzero(targets >= 0)
    copy, unclear = np.zeros((2, len(start)), np.bool_)
    passed_on = np.zeros(len(lines), np.bool_)
    if len(links):
        parent, child = owners[links], targets[links]
        codes = codes_of(pa.concat_arrays([fields.named, fields.address.take(links)]))
        named, wanted = owners << 32 | codes[: len(lines)], child << 32 | codes[len(lines) :]
        heirs = _places(pa.array(wanted), pa.array(named))
        since = np.minimum(times[start[child]], times[lines[links]])
        clear = (heirs >= 0) & fields.relayed[links] & anonymous[child]
        for column in kept:
            clear &= mask_of(pc.equal(column.take(parent), column.take(child)))
        clear &= (start[parent] >= 0) & (start[parent] < start[child])
        clear &= (start[child] < lines[links]) & (lines[links] < lines[heirs])
        clear &= np.maximum.accumulate(times)[end[child]] - since < PATIENCE
        copy[child] = passed_on[links[clear]] = True
        source[heirs[clear]] = links[clear]
        unclear[parent[~clear]] = unclear[child[~clear]] = True
        inherited = np.bincount(heirs[clear], minlength=len(lines)) == 1
        unclear[owners[copy[owners] & ~inherited]] = True
    unclear[owners[fields.handed_on & ~passed_on]] = True
    return Handovers(source, passed_on, copy, unclear)


def _places(values: pa.Array, among: pa.Array) -> Ints:
    if values.null_count == len(values):
        return np.full(len(values), -1)
    places: Ints = pc.index_in(values, among).fill_null(-1).to_numpy().astype(np.int64)
    return places

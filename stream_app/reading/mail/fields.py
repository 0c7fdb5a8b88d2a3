"""The commonest lines of Postfix, parsed as columns. A line of any other shape is `OTHER`."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stream_app.reading.arrays import (
    Ints,
    Mask,
    map_distinct,
    mask_of,
    matches,
    offsets_of,
    strings_of,
)
from stream_app.reading.mail.lines import Lines, Parts
from stream_app.reading.mail.memory import Place
from stream_app.reading.mail.naming import client_origin, uid_origin
from stream_app.reading.mail.parser import QUEUED_AS
from stream_app.reading.mail.postfix import HEADER_LENGTH, fate_of
from stream_app.reading.mail.site import is_inner


class Kind(IntEnum):
    """From START to REMOVED, in the order that a message's lines have."""

    START = 0
    HEADER = 1
    FROM = 2
    TO = 3
    REMOVED = 4
    SESSION = 5
    OTHER = 6


# Arrow matches far faster than it captures, so most fields are then cut at their delimiters.
_ADDRESS = r'[^">@]+@[^">@]+'
_CLIENT = (
    r"^client=[^\[ ]*\[(?P<client>[\w.:%]+)\](?::\d+)?"
    r"(?:, sasl_method=[\w-]+, sasl_username=(?P<login>[^,]*))?$"
)
_PICKUP = r'^uid=(?P<uid>\d+) from=<[^">]*>$'
_FROM = rf"^from=<(?:{_ADDRESS})?>, size=\d"
_TO = (
    rf"^to=<{_ADDRESS}>, (?:orig_to=<{_ADDRESS}>, )?relay=[^\[>, =]*(?:\[[^\]>, =]*\](?::\d+)?)?, "
    r"(?:conn_use=\d+, )?delay=\d{1,8}(?:\.\d+)?, (?:delays=[\d./]+, )?dsn=[\d.]+, "
    r"status=(?:sent|deferred|bounced) \("
)
_MENTION = rf"{QUEUED_AS}|orig_queue_id=|orig_id=|^Requeue: "


@dataclass
class Fields:
    ids: pa.Array
    message: Ints
    """For each line, a position in `ids`, or -1."""
    kind: Ints
    counts: Mask
    """The lines that the parser might make something of."""
    by_smtp: Mask
    lines: dict[Kind, Ints]
    """The lines of each kind. The columns below have a row for each line of theirs."""
    login: pa.Array
    origin: pa.Array
    header: pa.Array
    sender: pa.Array
    address: pa.Array
    named: pa.Array
    delay: NDArray[np.float64]
    queued_as: pa.Array
    place: Ints
    outcome: Ints
    relayed: Mask
    """The next server took it, and not an alias or a .forward file."""
    handed_on: Mask
    """It may come back as another message."""
    mentioned: pa.Array
    """Words that may be queue ids, in `OTHER` lines that could link messages."""
    proxied: bool

    def owners(self, kind: Kind) -> Ints:
        """The message of each line of that kind."""
        return self.message[self.lines[kind]]


def fields_of(lines: Lines, chosen: Mask) -> Fields:
    id, rest = lines.first, lines.rest
    queued = lines.parted & chosen & mask_of(pc.ascii_is_alnum(id))
    queued &= mask_of(pc.not_equal(id, "warning"))
    coded = id.filter(queued).dictionary_encode()
    message, kind = np.full(len(id), -1), np.full(len(id), Kind.OTHER)
    message[queued] = coded.indices.to_numpy()

    codes = np.frombuffer(rest.buffers()[2] or b"\0", np.uint8)
    initial = np.where(queued, codes[np.minimum(offsets_of(rest)[:-1], len(codes) - 1)], 0)

    def found(where: Mask, pattern: str, as_kind: Kind) -> pa.Array:
        texts = rest.filter(where)
        fits = matches(texts, pattern)
        kind[np.flatnonzero(where)[fits]] = as_kind
        return texts if fits.all() else texts.filter(fits)

    by_smtp = initial == ord("c")
    starts = found(by_smtp | (initial == ord("u")), f"{_CLIENT}|{_PICKUP}", Kind.START)
    headers = pc.ascii_rtrim(found(initial == ord("m"), "^message-id=", Kind.HEADER), " ")
    senders = found(initial == ord("f"), _FROM, Kind.FROM)
    deliveries = found(initial == ord("t"), _TO, Kind.TO)
    kind[queued & mask_of(pc.equal(rest, "removed"))] = Kind.REMOVED
    outside = np.flatnonzero(chosen & ~queued)
    texts = lines.texts(outside)
    kind[outside[matches(texts, "^(?:dis)?connect from ")]] = Kind.SESSION
    counts = queued | (kind == Kind.SESSION)
    unqueued = by_smtp & mask_of(pc.equal(id, "NOQUEUE"))
    proxied = bool(matches(texts, "^proxy-").any() or unqueued.any())
    counts[outside] |= proxied

    rows = {each: np.flatnonzero(kind == each) for each in Kind}
    programs = [source[1] for source in lines.sources]
    login, origin = _clients(starts)
    others = lines.texts(np.flatnonzero(queued & (kind == Kind.OTHER)))
    words = pc.split_pattern_regex(others.filter(matches(others, _MENTION)), r"[^\w-]+").flatten()
    return Fields(
        coded.dictionary,
        message,
        kind,
        counts,
        by_smtp,
        rows,
        login,
        origin,
        pc.ascii_trim(pc.utf8_slice_codeunits(headers, len("message-id="), HEADER_LENGTH), "<>"),
        pc.binary_replace_slice(Parts(senders, ">")[0], 0, len("from=<"), ""),
        *_deliveries(deliveries, lines.source[rows[Kind.TO]], programs),
        words,
        proxied,
    )


def _clients(texts: pa.Array) -> tuple[pa.Array, pa.Array]:
    client, login = pc.extract_regex(texts, _CLIENT).flatten()
    origin = map_distinct(client, client_origin, pa.string())
    if origin.null_count:
        (uid,) = pc.extract_regex(texts, _PICKUP).flatten()
        origin = pc.coalesce(origin, map_distinct(uid, uid_origin, pa.string()))
    return login.fill_null(""), origin


def _deliveries(
    texts: pa.Array, source: Ints, programs: list[str]
) -> tuple[pa.Array, pa.Array, NDArray[np.float64], pa.Array, Ints, Ints, Mask, Mask]:
    halves = Parts(texts, ">, relay=")
    ends = Parts(pc.binary_replace_slice(halves[0], 0, len("to=<"), ""), ">, orig_to=<")
    address = ends[0]
    named = (
        pc.if_else(ends.counts > 1, ends[1], address) if ends.counts.max(initial=0) > 1 else address
    )
    route = Parts(halves[1], ", dsn=")
    relay, timing = (before := Parts(route[0], "delay="))[0], before[1]
    result, reply = (after := Parts(route[1], " ("))[0], after[1]
    delay = Parts(timing, ",")[0].cast(pa.float64())
    queued_as = pa.nulls(len(texts), pa.string())
    if (linking := matches(reply, QUEUED_AS)).any():
        (ids,) = pc.extract_regex(reply.filter(linking), QUEUED_AS).flatten()
        queued_as = pc.replace_with_mask(queued_as, linking, ids)
    program = pa.array(programs, pa.string()).take(source)
    linked = pc.if_else(linking, "linked", "")
    routes = pc.binary_join_element_wise(program, relay, result, linked, "\n").dictionary_encode()
    fates = np.array([_fate(route) for route in strings_of(routes.dictionary)], np.int64)
    place, outcome, relayed, handed_on = fates.reshape(-1, 4)[routes.indices.to_numpy()].T
    return address, named, delay.to_numpy(), queued_as, place, outcome, relayed > 0, handed_on > 0


def _fate(route: str) -> tuple[int, int, bool, bool]:
    program, relay, result, linked = route.split("\n")
    relay, (dsn, _, status) = relay.partition(",")[0], result.partition(", status=")
    place, outcome = fate_of(program, relay, dsn, status, bool(linked))
    peer = client_origin(relay.partition("[")[2].partition("]")[0])
    handed_on = place == Place.FILTER or (bool(linked) and (is_inner(peer) or not peer))
    return place, outcome, status == "sent" and relay != "local", handed_on

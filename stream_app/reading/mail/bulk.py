"""Trace at once, as columns, the Postfix messages that go straight through.

Such a message begins and ends within one block, is tried once, and has nothing to do with any
other but the copy that a filter hands back. The tracer would do no more with it than ask the site
about each last delivery, so its lines need not reach Python. Any doubt leaves a message to the
tracer, and the result is the same.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.clock import SECOND
from stream_app.reading.arrays import Ints, Mask, bytes_of, codes_of, mask_of, matches, rewrite
from stream_app.reading.mail.fields import Kind, fields_of
from stream_app.reading.mail.handovers import handovers_of
from stream_app.reading.mail.lines import Lines
from stream_app.reading.mail.memory import LogMemory
from stream_app.reading.mail.naming import ROUTED, plain_address
from stream_app.reading.mail.postfix import ROUNDING
from stream_app.reading.mail.tracing import PIPED, UNHEADED

_PLAIN = b"abcdefghijklmnopqrstuvwxyz0123456789._@-"


@dataclass(frozen=True)
class Deliveries:
    """A row for each delivery. `claimed` and `recipient` are plain; the rest is as logged."""

    line: Ints
    time: Ints
    message: pa.Array
    login: pa.Array
    origin: pa.Array
    claimed: pa.Array
    recipient: pa.Array
    address: pa.Array
    named: pa.Array
    aliased: Mask
    place: Ints
    outcome: Ints


class Bulk:
    """Made from a block alone, so that another thread can. `chosen` marks its lines of Postfix."""

    def __init__(self, lines: Lines, times: Ints, chosen: Mask) -> None:
        self._lines, self._times = lines, times
        self._fields = fields = fields_of(lines, chosen)
        self._rows = {kind: self._row_of(fields.lines[kind]) for kind in Kind}
        self._login, self._origin = self._of(Kind.START, fields.login, fields.origin)
        (self._header,) = self._of(Kind.HEADER, fields.header)
        (self._sender,) = self._of(Kind.FROM, fields.sender)
        self._host = codes_of(pa.array([source[0] for source in lines.sources], pa.string()))
        self._family = self._families()
        start, end = self._line_of(Kind.START), self._line_of(Kind.REMOVED)
        kept = [pa.array(self._family), pa.array(self._host[lines.source[start]]), self._sender]
        self._handovers = handovers = handovers_of(
            fields, start, end, ~_filled(self._login), kept, np.where(chosen, times, 0)
        )
        originals = np.bincount(self._family, ~handovers.copy)[self._family]
        self._straight = self._in_order() & ~handovers.unclear & (originals == 1)
        self._straight &= ~_among(fields.ids, fields.mentioned)
        self._straight &= ~_among(self._header, self._later(Kind.HEADER, fields.header))

    def settle(self, memory: LogMemory) -> tuple[Deliveries, Mask]:
        """Those of the straight messages, and the lines that are left for the tracer."""
        fields = self._fields
        straight = self._all_of_a_family(self._straight & ~self._related(memory))
        left = fields.counts & ~np.append(straight, False)[fields.message]
        needed = self._sessions_needed(left & (fields.kind != Kind.SESSION))
        straight[fields.message[needed & (fields.kind == Kind.START)]] = False
        straight = self._all_of_a_family(straight)
        left = fields.counts & ~np.append(straight, False)[fields.message]
        return self._deliveries(straight), np.where(fields.kind == Kind.SESSION, needed, left)

    def _row_of(self, lines: Ints) -> Ints:
        """For each message, which of these lines is its first, or -1."""
        rows = np.full(len(self._fields.ids) + 1, -1)
        rows[self._fields.message[lines][::-1]] = np.arange(len(lines))[::-1]
        return rows[:-1]

    def _line_of(self, kind: Kind) -> Ints:
        return np.append(self._fields.lines[kind], -1)[self._rows[kind]]

    def _of(self, kind: Kind, *columns: pa.Array) -> list[pa.Array]:
        rows = pa.array(self._rows[kind], mask=self._rows[kind] < 0)
        return [column.take(rows).fill_null("") for column in columns]

    def _later(self, kind: Kind, column: pa.Array) -> pa.Array:
        """What the lines say that `_of` leaves out, as when a queue id is used twice."""
        firsts = self._rows[kind][self._fields.owners(kind)]
        return column.filter(firsts != np.arange(len(column)))

    def _families(self) -> Ints:
        """Messages with one Message-ID have one number."""
        count = len(self._header)
        return np.where(_filled(self._header), codes_of(self._header), count + np.arange(count))

    def _all_of_a_family(self, good: Mask) -> Mask:
        whole: Mask = np.bincount(self._family, ~good)[self._family] == 0
        return whole

    def _in_order(self) -> Mask:
        """Its lines are of one host and in the order of their kinds, and only deliveries recur."""
        fields = self._fields
        lines = np.flatnonzero(fields.message >= 0)
        lines = lines[np.argsort(fields.message[lines], kind="stable")]
        message, kind = fields.message[lines], fields.kind[lines]
        host = self._host[self._lines.source[lines]]
        astray = (kind[1:] <= kind[:-1]) & ((kind[1:] != Kind.TO) | (kind[:-1] != Kind.TO))
        astray = (astray | (host[1:] != host[:-1])) & (message[1:] == message[:-1])
        good: Mask = np.all([self._rows[k] >= 0 for k in (Kind.FROM, Kind.TO, Kind.REMOVED)], 0)
        good[message[1:][astray]] = good[message[kind == Kind.OTHER]] = False

        owners = fields.owners(Kind.TO)
        several = np.flatnonzero(np.bincount(owners)[owners] > 1)
        named = codes_of(fields.named.take(several))
        pairs, counts = np.unique(owners[several] << 32 | named, return_counts=True)
        good[pairs[counts > 1] >> 32] = False
        if bytes_of(fields.named).translate(None, _PLAIN):
            good[owners[matches(fields.named, ROUTED)]] = False
        return good

    def _related(self, memory: LogMemory) -> Mask:
        """The messages that the tracer might link to one that it knows, or to one another."""
        fields, queue = self._fields, memory.queue
        earlier = [queue[key] for key in (*memory.open, *memory.waiting)]
        if fields.proxied or any(message.proxy for message in earlier):
            return np.ones(len(fields.ids), np.bool_)
        known = pa.array([key.rpartition(" ")[2] for key in queue], pa.string())
        related = _among(fields.ids, known)
        related[fields.owners(Kind.TO)[_among(fields.queued_as, known)]] = True

        headers = [message.header_id for message in queue.values()]
        headers += [key.removeprefix(PIPED) for key in memory.spent]
        headed = _filled(self._header)
        related |= _among(self._header, pa.array(headers, pa.string())) & headed
        # A message with no Message-ID may be the parent of any from the same sender.
        begun = (self._rows[Kind.START] >= 0) | (self._rows[Kind.HEADER] >= 0)
        doubtful = begun & ~_filled(self._login)
        parents = [message.sender for message in earlier if not message.header_id]
        parents += [key.removeprefix(UNHEADED) for key in memory.spent if key.startswith(UNHEADED)]
        if doubtful.any():
            here = self._sender.filter(~headed), self._later(Kind.FROM, fields.sender)
            every = pa.concat_arrays([pa.array(parents, pa.string()), *here])
            related |= doubtful & ~self._handovers.copy & _among(self._sender, every)
            related |= ~headed & _among(self._sender, self._sender.filter(doubtful))
        return related

    def _sessions_needed(self, left: Mask) -> Mask:
        """A process's lines that start or end a session: its first, its last, and those beside a
        line that is left, such as a refusal."""
        fields = self._fields
        begins = (fields.kind == Kind.SESSION) | ((fields.kind == Kind.START) & fields.by_smtp)
        lines = np.flatnonzero(begins | left)
        process = codes_of(pa.array([f"{host} {pid}" for host, _, pid in self._lines.sources]))
        lines = lines[np.argsort(process[self._lines.source[lines]], kind="stable")]
        owner = process[self._lines.source[lines]]
        edge = np.concatenate([[True], owner[1:] != owner[:-1], [True]])
        beside = np.concatenate([[False], left[lines], [False]])
        needed = np.zeros(len(left), np.bool_)
        needed[lines] = (edge[:-1] | edge[1:] | beside[:-2] | beside[2:])[: len(lines)]
        needed &= begins
        return needed

    def _deliveries(self, straight: Mask) -> Deliveries:
        fields, times = self._fields, self._times
        owners = fields.owners(Kind.TO)
        rows = np.flatnonzero(straight[owners] & ~self._handovers.passed_on)
        firsts, recipient, aliased = self._as_handed_in(rows)
        owners = owners[firsts]
        start, header, queued, first = (
            self._line_of(kind)[owners] for kind in (Kind.START, Kind.HEADER, Kind.FROM, Kind.TO)
        )
        time = times[np.where(start >= 0, start, np.where(header >= 0, header, queued))]
        delay = np.rint(fields.delay[self._rows[Kind.TO][owners]] * SECOND).astype(np.int64)
        old = (start < 0) & (header < 0) & (times[first] - delay < time - ROUNDING)
        return Deliveries(
            fields.lines[Kind.TO][rows],
            np.where(old, times[first] - delay, time),
            fields.ids.take(owners),
            self._login.take(owners),
            self._origin.take(owners),
            _plain(self._sender.take(owners)),
            recipient,
            fields.address.take(rows),
            fields.named.take(rows),
            aliased,
            fields.place[rows],
            fields.outcome[rows],
        )

    def _as_handed_in(self, rows: Ints) -> tuple[Ints, pa.Array, Mask]:
        """The first delivery behind each, its plain recipient, and whether that was an alias."""
        fields, source = self._fields, self._handovers.source
        named, respelt = _plain(fields.named), mask_of(pc.not_equal(fields.address, fields.named))
        if respelt.any():
            respelt = mask_of(pc.not_equal(_plain(fields.address), named))
        aliased = respelt[rows]
        while (source[rows] != rows).any():
            rows = source[rows]
            aliased |= respelt[rows]
        return rows, named.take(rows), aliased


def _among(texts: pa.Array, others: pa.Array) -> Mask:
    return mask_of(pc.is_in(texts, others))


def _filled(texts: pa.Array) -> Mask:
    return mask_of(pc.not_equal(texts, ""))


def _plain(addresses: pa.Array) -> pa.Array:
    if (
        not bytes_of(addresses).translate(None, _PLAIN)
        and not pc.any(pc.ends_with(addresses, ".")).as_py()
    ):
        return addresses
    return rewrite(addresses, matches(addresses, r"[^a-z0-9._@-]|\.$"), plain_address)

"""What the site says of attempts becomes events: from the tracer's rows, or from the bulk."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.events import MAIL, Events, Outcome
from stream_app.reading.arrays import Ints, mask_of, offsets_of, strings_of
from stream_app.reading.ids import MAX_ID_BYTES
from stream_app.reading.mail.bulk import Deliveries
from stream_app.reading.mail.memory import Attempt, Delivery, Place
from stream_app.reading.mail.site import Row, Site
from stream_app.reading.rows import normalise_ids

_LONGEST = MAX_ID_BYTES // 4


class Answers:
    """Asks the site about some deliveries in turn, since each may teach it something."""

    def __init__(self, found: Deliveries, site: Site) -> None:
        self._found, self._site = found, site
        texts = map(strings_of, (found.login, found.origin, found.claimed, found.recipient))
        ids = [""] * len(found.line)
        self._attempts = list(
            map(Attempt, found.time.tolist(), ids, *texts, found.aliased.tolist())
        )
        places = found.place.copy()
        relayed = np.flatnonzero(places == Place.GATEWAY)
        places[relayed] = [site.behind_gateway(self._attempts[row]) for row in relayed.tolist()]
        self._places = places.tolist()
        home = np.isin(places, (Place.SITE, Place.MAILBOX))
        rows = np.flatnonzero(home & mask_of(pc.not_equal(found.claimed, "")))
        addresses = (strings_of(column.take(rows)) for column in (found.address, found.named))
        lessons = map(Delivery, *addresses, places[rows].tolist())
        self._lessons = list(zip(rows.tolist(), lessons, strict=True))[::-1]
        self._answers: list[tuple[str, int]] = []
        self._before = np.zeros(len(found.line), np.int64)

    def ask(self, count: int, before: int) -> None:
        """Up to that many in all. They follow so many of the tracer's rows."""
        self._before[len(self._answers) : count] = before
        while self._lessons and self._lessons[-1][0] < count:
            row, delivery = self._lessons.pop()
            self._attribute(row)
            self._site.learn(delivery)
        self._attribute(count)

    def among(self, traced: Events) -> Events:
        """All the events, in the order in which the tracer alone would have made them."""
        if not self._answers:
            return traced
        found = self._found
        sender = pa.array(list(map(itemgetter(0), self._answers)), pa.string())
        directions = np.frombuffer(bytes(map(itemgetter(1), self._answers)), np.uint8)
        claimed = pc.if_else(pc.equal(found.claimed, sender), "", found.claimed)
        texts = sender, found.recipient, found.origin, found.message, claimed
        outcome = np.where(found.aliased, Outcome.ACCEPTED, found.outcome)
        events = _events(found.time, texts, directions.astype(np.int64), outcome)
        kept = np.flatnonzero(mask_of(pc.not_equal(sender, "")))
        order = np.insert(len(events) + np.arange(len(traced)), self._before[kept], kept)
        return (
            events
            if len(order) == len(kept) == len(events)
            else Events.concat([events, traced])[order]
        )

    def _attribute(self, count: int) -> None:
        rows = slice(len(self._answers), count)
        self._answers += map(self._site.attribute, self._attempts[rows], self._places[rows])


def events_of(rows: Sequence[Row]) -> Events:
    if not rows:
        return Events.of([])
    time, *texts, direction, outcome = zip(*rows, strict=True)
    columns = [pa.array(text, pa.string()) for text in texts]
    return _events(np.array(time, np.int64), columns, np.array(direction), np.array(outcome))


def _events(time: Ints, texts: Sequence[pa.Array], direction: Ints, outcome: Ints) -> Events:
    sender, recipient, *known = map(_shortened, texts)
    nothing = np.zeros(len(time), np.bool_)
    codes = map(pa.array, (direction.astype(np.uint8), outcome.astype(np.uint8), nothing))
    mail = pa.StructArray.from_arrays([*known, *codes], fields=MAIL)
    return Events(normalise_ids(sender), normalise_ids(recipient), time, nothing, mail)


def _shortened(texts: pa.Array) -> pa.Array:
    """No real address is so long, and to refuse one would let its message hide."""
    long = np.diff(offsets_of(texts)).max() > _LONGEST
    return pc.utf8_slice_codeunits(texts, 0, _LONGEST) if long else texts

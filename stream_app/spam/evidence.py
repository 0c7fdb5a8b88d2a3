"""The facts on which a burst is judged.

All are as of one window before the deciding event, so that a burst cannot vouch for itself and
a verdict does not depend on batching or lag. Times are event times; NO_TIME is "before all".
"""

from dataclasses import dataclass
from typing import NamedTuple

from sketches.graph.compiled import Bytes, Ints, Rows, Words
from stream_app.graph.history import History

EXAMINED = 512
"""The most recipients of one burst among whom links are counted."""


class Check(NamedTuple):
    """A burst, or a day's strangers, at one moment. Recipients are in the order of their keys."""

    sender: int
    name: str
    time: int
    started: int
    recipients: Words
    first: int
    """When the earliest of them was written to."""


@dataclass(frozen=True)
class Contacts:
    """What the sender's own partition knows of a check, with no read of the store.

    Recipients are in the order of their keys, so the first EXAMINED are a random sample. A time
    that has not come by `as_of` is `sketches.graph.edges.NEVER`.
    """

    time: int
    as_of: int
    started: int
    """When the burst passed the threshold. Its first messages are up to a window earlier."""

    wrote: Ints
    """For every recipient, when the sender first wrote to it."""
    heard: Ints
    """For every recipient, when it first wrote to the sender."""
    marks: Bytes
    """Those of the sender's edges to them."""

    @property
    def recipients(self) -> int:
        return len(self.wrote)

    @property
    def window(self) -> int:
        return self.time - self.as_of


@dataclass(frozen=True)
class Evidence(Contacts):
    """Degrees count distinct contacts ever made, rounded down to steps of about 19%."""

    out_degrees: Ints
    """For each examined recipient, as are the next two."""
    in_degrees: Ints
    first_seen: Ints
    links: Rows
    """Shape (links, 2): the directed edges among the examined recipients, as positions."""
    upper_bound: int
    """The links that the filters could not rule out. It varies with lag: never judge by it."""

    sender_out_degree: int
    sender_in_degree: int
    history: History
    """Totals of the whole graph. Ask it about no time after `as_of`."""

    @property
    def examined(self) -> int:
        return len(self.out_degrees)

    @property
    def pairs(self) -> int:
        return self.examined * (self.examined - 1)

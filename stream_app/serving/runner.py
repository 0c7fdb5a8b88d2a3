"""What the services need of a live runner, whether that is a worker or `watch`."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from stream_app.core.partition import Partition
from stream_app.graph.progress import Counts, Cursor
from stream_app.graph.stored import StoredGraph
from stream_app.queries.totals import Status
from stream_app.serving.blocking.orders import Orders
from stream_app.serving.meters import Meters
from stream_app.settings import Settings
from stream_app.spam.alerts import Alert
from stream_app.stores.controls import Controls
from stream_app.stores.tables import Store

ALERTS_KEPT = 200


class Sources(NamedTuple):
    """Where the API reads, even before a runner has started. No read waits for an outage to end.

    `status` and `alerts` connect, and give a function that reads anew each time. The alerts are
    the last ALERTS_KEPT, newest first.
    """

    store: Store
    controls: Controls
    status: Callable[[], AbstractContextManager[Callable[[], Status]]]
    alerts: Callable[[], AbstractContextManager[Callable[[], list[Alert]]]]


class Runner(Protocol):
    """Any thread may ask."""

    settings: Settings
    meters: Meters
    orders: Orders

    @property
    def graph(self) -> StoredGraph:
        """As of the last checkpoints. A read may wait for an outage to end."""

    @property
    def recovering(self) -> bool: ...

    def partitions(self) -> Mapping[int, Partition]:
        """Those that it holds now. One that is loaded again is another object."""

    def obstacles(self) -> Mapping[str, str]:
        """Each activity that has to wait, and its latest error."""

    def lag(self, progress: list[tuple[Counts, Cursor]]) -> int | None:
        """The input records that those checkpoints lack, if that is known."""

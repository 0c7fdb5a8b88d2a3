"""The alerts that a receiver has yet to get: the alerts topic, from its offset in Redis on."""

import asyncio
import logging
from collections import OrderedDict, deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from stream_app.graph.manifest import manifest_of
from stream_app.serving.delivery.courier import Waiting
from stream_app.serving.delivery.receivers import Receiver, receivers_of
from stream_app.settings import Settings
from stream_app.stores.redis import RedisStore
from stream_app.worker.batches import UndecodableError
from stream_app.worker.engine import Engine
from stream_app.worker.reader import OffsetGoneError, Reader

T = TypeVar("T")

_KEY = "delivered"
"""A hash of each receiver's next offset. It goes by name, so a mended address gets the backlog."""

_TOPIC = "topic id"
"""The field of that hash which says whose offsets they are."""

_REMEMBERED = 10_000
"""How far back an id is known again. After a crash, the topic holds some alerts twice."""

_log = logging.getLogger("hopwatch")


def enrol_receivers(settings: Settings, store: RedisStore, alerts: range, topic_id: str) -> None:
    """A receiver that joins a pipeline with a past is spared the `alerts` offsets of that past.

    Call it before the worker can raise an alert, and before it stores a manifest.
    """
    key, manifest = store.key(_KEY), store.manifest()
    with store.translated():
        stored = {name.decode(): at for name, at in store.client.hgetall(key).items()}
        known = stored.pop(_TOPIC, None)
        # A cluster can lose this hash alone. Then nobody knows what was delivered.
        is_lost = known is None and manifest == manifest_of(settings)
        first = alerts.stop if manifest and not is_lost else alerts.start
        for receiver in receivers_of(settings):
            store.client.hsetnx(key, receiver.name, first)
        if known is None or (topic_id and topic_id != known.decode()):
            rewound = dict.fromkeys(stored, alerts.start) if known else {}
            store.client.hset(key, mapping=rewound | {_TOPIC: topic_id})
            if rewound:
                _log.warning("the topic of alerts has been made anew: receivers get all of it")


class Backlog:
    """`peek` returns the same record until `advance`. Use it in an `async with` block."""

    def __init__(self, engine: Engine, receiver: Receiver) -> None:
        self._engine, self._receiver = engine, receiver
        self._activity = f"delivering to {receiver}"
        self._topic = engine.topics.alerts
        self._reader = Reader(engine, self._topic)
        # A wait for Redis must not take a thread from the loop's small pool.
        self._thread = ThreadPoolExecutor(1, receiver.name)
        self._fetched: deque[Any] = deque()
        self._seen: OrderedDict[bytes, None] = OrderedDict()
        self._next = self._end = self._position = 0

    async def __aenter__(self) -> "Backlog":
        stored = await self._redis(lambda client, key: client.hget(key, self._receiver.name))
        self._next = int(stored or 0)
        await self._seek()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._engine.meters.undelivered.labels(self._receiver.name).set(0)
        self._thread.shutdown(wait=False)
        await self._reader.close()

    async def peek(self) -> Waiting | None:
        """The next record that is no repeat, or None if none comes within a moment."""
        if not self._fetched:
            try:
                await self._fetch()
            except OffsetGoneError:
                await self._seek()
        while self._fetched and (
            self._fetched[0].offset < self._next or self._fetched[0].key in self._seen
        ):
            self._pass()
        self._show_length()
        return self._waiting(self._fetched[0]) if self._fetched else None

    async def waiting(self, most: int) -> list[Waiting]:
        """The one that `peek` gives and those behind it. It moves nothing."""
        if len(self._fetched) < most:
            with suppress(OffsetGoneError):  # `peek` deals with it, once it has run dry
                await self._fetch()
        new = (record for record in self._fetched if record.key not in self._seen)
        return [self._waiting(record) for record in islice(new, most)]

    async def earlier(self) -> list[Waiting]:
        """The last ones that have been delivered. Ask before the first `peek`."""
        return [self._waiting(record) for record in self._fetched if record.offset < self._next]

    async def advance(self) -> None:
        self._pass()
        await self._store()

    async def measure(self) -> range:
        """Look up the topic's offsets, for nothing is fetched while a record waits."""
        span = (await self._reader.spans())[0]
        self._end = span.stop
        self._show_length()
        return span

    async def _seek(self) -> None:
        """Start early, to learn the ids that have been delivered."""
        span = await self.measure()
        self._fetched.clear()
        self._position = max(min(self._next, span.stop) - _REMEMBERED, span.start)
        while self._position < min(self._next, span.stop):
            await self._fetch()
        if self._next < span.start:
            missed = span.start - self._next
            _log.error("Kafka dropped %d alerts before %s took them", missed, self._receiver)
            self._engine.meters.deliveries.labels(self._receiver.name, "expired").inc(missed)
        elif self._next > self._position:
            _log.warning("%s has been made anew: %s gets all of it", self._topic, self._receiver)
            self._fetched.clear()
            self._position = span.start
        else:
            return
        self._next = span.start
        await self._store()

    async def _fetch(self) -> None:
        batches = (await self._reader.fetch({0: self._position})).get(0, [])
        if batches:
            await self._reader.count()
        else:
            await asyncio.sleep(0.02)  # a broker may answer at once
        for batch in batches:
            try:
                self._fetched += batch.records()
            except UndecodableError as error:
                _log.error("offset %d of %s is passed over: %s", batch.start, self._topic, error)
            self._position = batch.stop
        self._end = max(self._end, self._position)

    def _waiting(self, record: Any) -> Waiting:
        return Waiting(record.value or b"", f"offset {record.offset} of {self._topic}")

    def _pass(self) -> None:
        record = self._fetched.popleft()
        self._next = max(self._next, record.offset + 1)
        if record.key:
            self._seen[record.key] = None
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)

    def _show_length(self) -> None:
        length = max(self._end - self._next, len(self._fetched))
        self._engine.meters.undelivered.labels(self._receiver.name).set(length)

    async def _store(self) -> None:
        await self._redis(lambda client, key: client.hset(key, self._receiver.name, self._next))

    async def _redis(self, command: Callable[[Any, str], T]) -> T:
        store = self._engine.store

        def call() -> T:
            with store.translated():
                return command(store.client, store.key(_KEY))

        return await asyncio.get_running_loop().run_in_executor(
            self._thread, self._engine.outages.redis, self._activity, call
        )

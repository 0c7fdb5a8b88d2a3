"""Wait for a server that is down, and know which ones are."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from typing import TypeVar

from aiokafka.errors import KafkaError, KafkaTimeoutError
from aiokafka.errors import KafkaUnavailableError as NoBrokerError

from stream_app.broker.refusals import KafkaUnavailableError, refused
from stream_app.serving.meters import Meters
from stream_app.stores.redis import RedisStore, RedisUnavailableError

T = TypeVar("T")

_PAUSE = 0.5
_log = logging.getLogger("hopwatch")


class Outages:
    """`current` maps each failing activity to its latest error."""

    def __init__(self, brokers: str, meters: Meters) -> None:
        self.current: dict[str, str] = {}
        self._brokers, self._meters = brokers, meters

    def redis(self, activity: str, call: Callable[[], T]) -> T:
        """Block until the call succeeds. Not for the event loop's thread."""
        while True:
            try:
                result = call()
            except RedisUnavailableError as error:
                self._meters.redis_errors.inc()
                self.began(activity, str(error))
                time.sleep(_PAUSE)
            else:
                self.ended(activity)
                return result

    async def kafka(self, activity: str, call: Callable[[], Awaitable[T]]) -> T:
        while True:
            try:
                result = await call()
            except KafkaUnavailableError as error:
                self.began(activity, str(error))
                await asyncio.sleep(_PAUSE)
            except (KafkaError, TimeoutError) as error:
                passing = KafkaTimeoutError | NoBrokerError | TimeoutError
                if not (isinstance(error, passing) or getattr(error, "retriable", False)):
                    raise refused(self._brokers, activity, error) from None
                self.began(activity, f"cannot reach Kafka at {self._brokers}: {error!r}")
                await asyncio.sleep(_PAUSE)
            else:
                self.ended(activity)
                return result

    def began(self, activity: str, error: str) -> None:
        if activity not in self.current:
            _log.warning("%s must wait: %s", activity, error)
        self.current[activity] = error

    def ended(self, activity: str) -> None:
        if self.current.pop(activity, None):
            _log.info("%s goes on", activity)


class PatientStore:
    """Redis for the stages, which must never see a read fail."""

    def __init__(self, store: RedisStore, outages: Outages) -> None:
        self.place, self._store, self._outages = store.place, store, outages

    def manifest(self) -> bytes | None:
        return self._outages.redis("reading state", self._store.manifest)

    def fetch(
        self, table: str, fields: Mapping[int, Sequence[bytes]]
    ) -> dict[int, list[bytes | None]]:
        return self._outages.redis("reading state", lambda: self._store.fetch(table, fields))

    def scan(self, part: int, table: str) -> Iterator[dict[bytes, bytes]]:
        pieces: Iterator[dict[bytes, bytes]] | None = None

        def next_piece() -> dict[bytes, bytes] | None:
            nonlocal pieces
            # A scan that fails is not put back, and so starts again.
            going, pieces = pieces or self._store.scan(part, table), None
            piece, pieces = next(going, None), going
            return piece

        while (piece := self._outages.redis("reading state", next_piece)) is not None:
            yield piece

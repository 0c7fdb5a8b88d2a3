"""Which topics stand under the worker's names, and who leads their partitions."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from kafka.errors import KafkaError

from stream_app.broker import kafka
from stream_app.broker.refusals import KafkaUnavailableError
from stream_app.errors import HopwatchError
from stream_app.graph.progress import Topic, TopicsRead
from stream_app.settings import Settings


class RenewedError(HopwatchError):
    """A topic has been deleted and made anew under a running worker."""


def topics_read(settings: Settings, layouts: dict[str, kafka.Layout]) -> TopicsRead:
    names = kafka.Topics(settings)
    return TopicsRead._make(
        Topic(name, layouts[name].id if name in layouts else "")
        for name in (names.edges, names.by_vertex, names.merges)
    )


class Directory:
    """It asks through kafka-python: aiokafka knows no topic ids, and where brokers create topics
    on demand, its questions would create them.
    """

    def __init__(self, settings: Settings, layouts: dict[str, kafka.Layout]) -> None:
        self._settings, self.layouts = settings, layouts
        self._admin: Any = None
        self._open = ExitStack()
        self._thread = ThreadPoolExecutor(1, "directory")

    async def refresh(self, *names: str) -> None:
        found = await asyncio.get_running_loop().run_in_executor(self._thread, self._ask, names)
        for name in names:
            if name not in found:
                raise KafkaUnavailableError(f"Kafka at {self._settings.kafka} has no topic {name}")
            known, now = self.layouts.get(name, found[name]), found[name]
            if not Topic(name, known.id).matches(Topic(name, now.id)):
                raise RenewedError(f"the topic {name} has been made anew")
            # A broker that lags may not know of the newest partitions.
            self.layouts[name] = now._replace(leaders=known.leaders | now.leaders)

    def _ask(self, names: tuple[str, ...]) -> dict[str, kafka.Layout]:
        try:
            self._admin = self._admin or self._open.enter_context(kafka.open_admin(self._settings))
            return kafka.layouts_of(self._admin, self._settings, names)
        except KafkaError as error:
            self._admin = None
            self._open.close()
            raise KafkaUnavailableError(
                f"cannot reach Kafka at {self._settings.kafka}: {error}"
            ) from None

"""Which topics stand under the worker's names, and who leads their partitions."""

from aiokafka.errors import for_code

from stream_app.broker import kafka
from stream_app.broker.refusals import Code, KafkaUnavailableError, is_refusal, refused
from stream_app.errors import HopwatchError
from stream_app.graph.progress import Topic, TopicsRead
from stream_app.settings import Settings
from stream_app.worker.internals import Brokers


class RenewedError(HopwatchError):
    """A topic has been deleted and made anew under a running worker."""


def topics_read(settings: Settings, layouts: dict[str, kafka.Layout]) -> TopicsRead:
    names = kafka.Topics(settings)
    return TopicsRead._make(
        Topic(name, layouts[name].id if name in layouts else "")
        for name in (names.edges, names.by_vertex, names.merges)
    )


class Directory:
    def __init__(self, settings: Settings, layouts: dict[str, kafka.Layout]) -> None:
        self._settings, self.layouts = settings, layouts
        self._brokers = Brokers(settings)

    async def refresh(self, *names: str) -> None:
        address = self._settings.kafka
        for name, code, now in await self._brokers.describe(names):
            if code == Code.UNKNOWN_TOPIC:
                raise KafkaUnavailableError(f"Kafka at {address} has no topic {name}")
            if code and is_refusal(error := for_code(code)(name)):
                raise refused(address, f"describing {name}", error)
            if code:
                raise KafkaUnavailableError(f"Kafka at {address} cannot describe {name}: {error!r}")
            known = self.layouts.get(name, now)
            if not Topic(name, known.id).matches(Topic(name, now.id)):
                raise RenewedError(f"the topic {name} has been made anew")
            # A broker that lags may not know of the newest partitions.
            self.layouts[name] = now._replace(leaders=known.leaders | now.leaders)

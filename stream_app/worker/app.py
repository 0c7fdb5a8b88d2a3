"""The Faust app: three agents, and the services beside them."""

import asyncio
import functools
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from typing import Any

import faust

from stream_app.serving.delivery.courier import deliver_alerts
from stream_app.serving.metrics import Metrics
from stream_app.worker import upkeep
from stream_app.worker.backlog import Backlog
from stream_app.worker.checkpoints import Checkpoints
from stream_app.worker.consumer import Consumer
from stream_app.worker.engine import Engine, Owned
from stream_app.worker.intake import Intake
from stream_app.worker.ranking import publish_rankings


class App(faust.App):
    """Any error lands in `failure` and ends the process: Faust would go on and lose data."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(
            f"{engine.settings.prefix}.workers",
            broker=[f"kafka://{broker}" for broker in engine.settings.kafka.split(",")],
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            stream_recovery_delay=0,
            broker_session_timeout=30,  # here it only times Faust's warnings
        )
        self.boot_strategy.enable_kafka_producer = False  # the outbox sends, and waits for acks
        self.transport.Consumer = Consumer  # type: ignore[misc]
        self.engine = engine
        self.intake, self.checkpoints = Intake(engine), Checkpoints(engine)
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self._streams: list[Any] = []
        self._calls: asyncio.Queue[bool] | None = None

        by_vertex, merges = (
            self.topic(name, key_serializer="raw", value_serializer="raw", acks=False)
            for name in (engine.topics.by_vertex, engine.topics.merges)
        )
        self.agent(by_vertex, name="index")(self._guarded(self._index_agent))
        self.agent(merges, name="balls")(self._guarded(self._ball_agent))
        self.agent(self.channel(), name="bursts")(self._guarded(self._burst_agent))
        self.on_partitions_revoked.connect(self._revoked)
        self.on_partitions_assigned.connect(self._assigned)  # type: ignore[arg-type]

    async def _index_agent(self, stream: Any) -> None:
        """Events, in time order, into edges, filters, own balls and windows."""
        async for batches in self._batches(stream):
            await self.engine.index(batches)
            self._wake()

    async def _ball_agent(self, stream: Any) -> None:
        """Other partitions' one-hop balls into our two-hop balls."""
        async for batches in self._batches(stream):
            await self.engine.merge(batches)

    async def _burst_agent(self, stream: Any) -> None:
        """Checks into verdicts, and those into alerts."""
        self._calls = stream.channel.queue
        async for _ in stream:
            await self.engine.judge()

    def services(self) -> list[Callable[[], Awaitable[None]]]:
        engine = self.engine
        return [
            engine.recover,
            self.intake.run,
            self.checkpoints.run,
            self.checkpoints.confirm,
            functools.partial(publish_rankings, engine),
            functools.partial(upkeep.pass_quiet_sources, engine, self.intake, self._wake),
            functools.partial(upkeep.follow_watermark, engine, self._wake),
            functools.partial(upkeep.follow_exemptions, engine),
            functools.partial(upkeep.follow_input, engine, self.intake),
            functools.partial(deliver_alerts, engine, functools.partial(Backlog, engine)),
            Metrics(engine).run,
        ]

    def add_service(self, service: Callable[[], Awaitable[None]]) -> None:
        self.add_future(self._guarded(service)())

    def queued(self) -> int:
        """The most records that wait for one agent."""
        return max((stream.channel.queue.qsize() for stream in self._streams), default=0)

    async def leave(self) -> None:
        """Leave the group, so that the others need not wait for the session to time out."""
        self.engine.halt()
        thread = self.consumer._thread  # type: ignore[attr-defined]
        await thread.call_thread(thread._ensure_consumer()._coordinator.close)

    async def crash(self, reason: BaseException) -> None:
        self._fail(reason)

    def _create_directories(self) -> None:
        """Faust's folders are for its tables, which we do not use."""

    def _crash(self, reason: BaseException) -> None:
        """A child service that fails calls this, and not `crash`."""
        self._fail(reason)

    async def _batches(self, stream: Any) -> AsyncIterator[dict[Owned, list[bytes]]]:
        """All records that wait for an agent, as far as each is the next of its partition."""
        self._streams.append(stream)
        queue = stream.channel.queue
        async for first in stream.events():
            events = [first, *(queue.get_nowait() for _ in range(queue.qsize()))]
            batches = self._next_records(event.message for event in events)
            yield batches
            batches.clear()  # or it would keep a lost partition in memory until the next record

    def _next_records(self, messages: Iterable[Any]) -> dict[Owned, list[bytes]]:
        batches = defaultdict(list)
        for message in messages:
            if owned := self.engine.owned.get(message.partition):
                if message.offset == owned.expected[message.topic]:
                    batches[owned].append(message.value)
                    owned.expected[message.topic] += 1
                elif message.offset > owned.expected[message.topic]:
                    owned.rewind = True
        return batches

    def _wake(self) -> None:
        if self._calls is not None and self._calls.empty() and self.engine.checks_wait():
            self._calls.put_nowait(True)

    def _guarded(self, work: Callable[..., Awaitable[None]]) -> Callable[..., Any]:
        async def guarded(*arguments: Any) -> None:
            try:
                await work(*arguments)
            except Exception as error:
                self._fail(error)
                await asyncio.Event().wait()

        return guarded

    def _fail(self, error: BaseException) -> None:
        self.engine.halt()
        if not self.failure.done():
            self.failure.set_result(error)

    async def _revoked(self, *_: Any, **__: Any) -> None:
        self.engine.assign(None)

    async def _assigned(self, _: Any, partitions: set[Any], **__: Any) -> None:
        self.engine.assign({partition.partition for partition in partitions})

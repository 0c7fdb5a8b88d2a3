"""The Faust app: three agents, and the services beside them."""

import asyncio
import functools
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

from stream_app.serving.services import shared_services
from stream_app.worker import upkeep
from stream_app.worker.backlog import Backlog
from stream_app.worker.checkpoints import Checkpoints
from stream_app.worker.engine import Engine, Owned
from stream_app.worker.feed import Feed
from stream_app.worker.intake import Intake
from stream_app.worker.internals import BareApp
from stream_app.worker.ranking import publish_rankings


class App(BareApp):
    feed: Feed

    def __init__(self, engine: Engine) -> None:
        super().__init__(
            Feed(engine),
            broker=[f"kafka://{broker}" for broker in engine.settings.kafka.split(",")],
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            stream_recovery_delay=0,
            broker_session_timeout=30,  # here it only times Faust's warnings
        )
        self.boot_strategy.enable_kafka_producer = False  # the outbox sends, and waits for acks
        self.engine, self.failure = engine, self.feed.failure
        self.intake, self.checkpoints = Intake(engine), Checkpoints(engine)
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
            await asyncio.sleep(0.001)  # so that the verdicts do not queue behind the next batch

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
            functools.partial(upkeep.follow_topics, engine, self.intake),
            functools.partial(upkeep.follow_group, engine, self.check_group),
            *shared_services(engine, functools.partial(Backlog, engine)),
        ]

    def add_service(self, service: Callable[[], Awaitable[None]]) -> None:
        self.add_future(self._guarded(service)())

    async def leave(self) -> None:
        """Leave the group, so that the others need not wait for the session to time out."""
        self.engine.halt()
        await self.leave_group()

    async def _batches(self, stream: Any) -> AsyncIterator[dict[Owned, list[bytes]]]:
        """All records that wait for an agent."""
        queue = stream.channel.queue
        self.feed.queues.append(queue)
        async for first in stream.events():
            events = [first, *(queue.get_nowait() for _ in range(queue.qsize()))]
            batches = self.feed.next_records(event.message for event in events)
            yield batches
            batches.clear()  # or it would keep a lost partition in memory until the next record

    def _wake(self) -> None:
        if self._calls is not None and self._calls.empty() and self.engine.checks_wait():
            self._calls.put_nowait(True)

    def _guarded(self, work: Callable[..., Awaitable[None]]) -> Callable[..., Any]:
        async def guarded(*arguments: Any) -> None:
            try:
                await work(*arguments)
            except Exception as error:
                self.feed.fail(error)
                await asyncio.Event().wait()

        return guarded

    async def _revoked(self, *_: Any, **__: Any) -> None:
        self.engine.assign(None)

    async def _assigned(self, _: Any, partitions: set[Any], **__: Any) -> None:
        self.engine.assign({partition.partition for partition in partitions})

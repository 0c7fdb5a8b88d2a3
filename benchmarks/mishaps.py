"""The faults that `benchmarks.faults` draws from. Each returns once its victim is sound again."""

import random
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import redis

from rig.kafka_cluster import KafkaCluster
from rig.pipeline import Pipeline
from rig.pipeline import Worker as Process
from rig.redis import Redis
from rig.waiting import wait_until

_LONGEST = 8
"""Seconds that a fault lasts at most: twice the time after which its victim is replaced."""


class Fault(NamedTuple):
    name: str
    start: float
    seconds: float
    strike: Callable[[float], None]

    def run(self) -> None:
        time.sleep(self.start)
        self.strike(self.seconds)


def draw(chance: random.Random, victims: list) -> Fault:
    victim = chance.choice(victims)
    strike = chance.choice(victim.faults())
    name = f"{type(victim).__name__.lower()} {strike.__name__.replace('_', ' ')}"
    return Fault(name, chance.uniform(0, 3), chance.uniform(0.5, _LONGEST), strike)


class Broker:
    def __init__(self, cluster: KafkaCluster, number: int) -> None:
        self._cluster, self._server = cluster, cluster.brokers[number]

    def faults(self):
        return [self.killed, self.frozen, self.handed_over]

    def killed(self, seconds: float) -> None:
        self._away(self._server.kill, seconds, self._server.start)

    def frozen(self, seconds: float) -> None:
        self._away(self._server.freeze, seconds, self._server.thaw)

    def handed_over(self, _: float) -> None:
        self._away(self._server.stop, 0, self._server.start)

    def _away(self, leave: Callable[[], None], seconds: float, come_back: Callable[[], None]):
        leave()
        time.sleep(seconds)
        come_back()
        wait_until(self._cluster.in_sync)


class Shard:
    """A primary of the Redis Cluster and its replica, whichever is which."""

    def __init__(self, nodes: list[Redis]) -> None:
        self._nodes = nodes

    def faults(self):
        return [
            self.primary_killed,
            self.primary_frozen,
            self.replica_killed,
            self.failed_over,
            self.failed_over_with_lost_writes,
        ]

    def primary_killed(self, seconds: float) -> None:
        self._restart(self._sound()[0], seconds)

    def replica_killed(self, seconds: float) -> None:
        self._restart(self._sound()[1], seconds)

    def primary_frozen(self, seconds: float) -> None:
        primary, _ = self._sound()
        primary.freeze()
        time.sleep(seconds)
        primary.thaw()
        self._sound()

    def failed_over(self, _: float) -> None:
        self._promote(self._sound()[1])

    def failed_over_with_lost_writes(self, seconds: float) -> None:
        _, replica = self._sound()
        replica.fall_behind()
        time.sleep(seconds)
        self._promote(replica, "TAKEOVER")

    def _restart(self, node: Redis, seconds: float) -> None:
        node.kill()
        time.sleep(seconds)
        node.start()
        self._sound()

    def _promote(self, replica: Redis, *how: str) -> None:
        def promoted() -> bool:
            """A planned failover lapses while the other primaries have no quorum."""
            with suppress(redis.ResponseError):
                replica.run("CLUSTER", "FAILOVER", *how)
            time.sleep(1)
            return replica.replication()["role"] == "master"

        wait_until(promoted)
        replica.keep_up()
        self._sound()

    def _sound(self) -> list[Redis]:
        """The primary and the replica, once the one follows the other."""

        def linked() -> list[Redis] | None:
            links = [node.replication().get("master_link_status") for node in self._nodes]
            return {(None, "up"): self._nodes, ("up", None): self._nodes[::-1]}.get(tuple(links))

        return wait_until(linked)


class Worker:
    """One place in the group. `ended` has the workers that left it unasked, once they had run."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self.current: Process = pipeline.start()
        self.ended: list[Process] = []

    def faults(self):
        return [self.killed, self.frozen, self.stopped]

    def killed(self, seconds: float) -> None:
        self._replace(signal.SIGKILL, seconds)

    def stopped(self, seconds: float) -> None:
        self._replace(signal.SIGTERM, seconds)

    def frozen(self, seconds: float) -> None:
        self.current.signal(signal.SIGSTOP)
        time.sleep(seconds)
        self.current.signal(signal.SIGCONT)

    def supervise(self) -> None:
        """A worker that finds a server away as it starts says so and ends, as it should."""
        if self.current.process.poll() is not None:
            if "ready" in self.current.log or "Traceback" in self.current.log:
                self.ended.append(self.current)
            self.current = self._pipeline.start()

    def _replace(self, number: int, seconds: float) -> None:
        self.supervise()
        self.current.signal(number)
        self.current.process.wait(30)
        time.sleep(seconds / 2)
        self.current = self._pipeline.start()

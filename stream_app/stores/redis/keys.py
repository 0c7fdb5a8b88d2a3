"""A scan of keys that misses none, on one server or on all of a cluster."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import Any, NamedTuple

import redis
from redis.crc import REDIS_CLUSTER_HASH_SLOTS

from stream_app.stores.redis.line import Line, line_to

_KEYS_A_SCAN = 1000


class _Holding(NamedTuple):
    """A node's slots, as it lists them. Its epoch grows when it gains one, even one that it had."""

    epoch: str
    slots: list[str]

    @classmethod
    def of(cls, line: Line) -> "_Holding":
        [nodes] = line.ask(("CLUSTER", "NODES"))
        rows = (nodes.decode() if isinstance(nodes, bytes) else nodes).splitlines()
        [own] = (words for words in map(str.split, rows) if "myself" in words[2])
        return cls(own[6], own[8:])

    def size(self) -> int:
        if any(span.startswith("[") for span in self.slots):
            raise redis.ConnectionError("the cluster is moving slots, and a scan could miss keys")
        ends = (span.split("-") for span in self.slots)
        return sum(int(both[-1]) - int(both[0]) + 1 for both in ends)


@contextmanager
def keys_like(client: Any, pattern: str) -> Iterator[Iterator[bytes | str]]:
    """The block fails at its end, if not before, unless the same servers held the keys throughout.

    A key may come more than once.
    """
    if not isinstance(client, redis.RedisCluster):
        with line_to(client) as line:
            yield _scan(line, pattern)
            line.ask(("SCAN", 0, "MATCH", pattern, "COUNT", 1))
        return
    client.nodes_manager.initialize()
    with ExitStack() as stack:
        servers = map(client.get_redis_connection, client.get_primaries())  # type: ignore[no-untyped-call]
        lines = [stack.enter_context(line_to(server)) for server in servers]
        before = list(map(_Holding.of, lines))
        if sum(holding.size() for holding in before) == REDIS_CLUSTER_HASH_SLOTS:
            yield chain.from_iterable(_scan(line, pattern) for line in lines)
            if list(map(_Holding.of, lines)) == before:
                return
        raise redis.ConnectionError("slots of the cluster have changed hands during a scan")


def _scan(line: Line, pattern: str) -> Iterator[bytes | str]:
    cursor = None
    while cursor is None or int(cursor):
        [(cursor, keys)] = line.ask(("SCAN", cursor or 0, "MATCH", pattern, "COUNT", _KEYS_A_SCAN))
        yield from keys

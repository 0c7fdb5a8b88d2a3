"""One connection that is never made anew, and so reaches one server process or fails.

A cursor and a WATCH mean something only where they began. redis-py's clients would carry them to
the next server, after a redirection or a lost connection, without a word.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import redis

from stream_app.stores.redis.packing import Packed

Command = tuple[str | bytes | int | Packed, ...]


class Line:
    def __init__(self, connection: Any) -> None:
        self._connection = connection

    def ask(self, *commands: Command) -> list[Any]:
        """The raw replies, in one round trip. After an error, the line is of no more use."""
        self._connection.send_packed_command(self._connection.pack_commands(commands))
        return [self._connection.read_response() for _ in commands]

    def execute(self, commands: Iterable[Command]) -> None:
        """End the transaction that an earlier MULTI began."""
        replies = self.ask(*commands, ("EXEC",))[-1]
        if replies is None:
            raise redis.WatchError("another client has written meanwhile")
        for reply in replies:
            if isinstance(reply, Exception):
                raise reply

    def refuse(self, _: object) -> None:
        raise redis.ConnectionError("the connection was lost on the way")


@contextmanager
def line_to(server: Any) -> Iterator[Line]:
    """`server` is the client of a single server."""
    pool = server.connection_pool
    connection = pool.get_connection()
    line = Line(connection)
    connection.register_connect_callback(line.refuse)
    try:
        yield line
    except BaseException:
        connection.disconnect()  # it may hold unread replies, or half a transaction
        raise
    finally:
        connection.deregister_connect_callback(line.refuse)
        pool.release(connection)


def ask_all(client: Any, commands: Sequence[Command]) -> list[Any]:
    """Commands that need not stay on one server, in one round trip to each."""
    if not isinstance(client, redis.RedisCluster):
        with line_to(client) as line:  # in half the time of a pipeline
            return line.ask(*commands)
    with client.pipeline(transaction=False) as pipeline:  # type: ignore[no-untyped-call]
        for command in commands:
            pipeline.execute_command(*command)
        return list(pipeline.execute())


def server_of(client: Any, key: str) -> Any:
    """The client of the server that holds a string's key now."""
    if not isinstance(client, redis.RedisCluster):
        return client
    client.get(key)  # follows redirections, and looks for the successor of a node that is gone
    return client.get_redis_connection(client.get_node_from_key(key))  # type: ignore[no-untyped-call]

"""What can go wrong with Redis, in one line that names the address and no password."""

from collections.abc import Iterator

import redis
from redis.exceptions import AuthenticationError, NoPermissionError, RedisClusterException

from stream_app.errors import HopwatchError

CLIENT_ERRORS = (redis.RedisError, RedisClusterException)


class RedisUnavailableError(HopwatchError):
    """Redis is down, full, loading or failing over. Waiting may mend it."""


class FencedError(HopwatchError):
    """Redis no longer holds a checkpoint that this worker has written or read."""


def explained(error: Exception, place: str, prefix: str) -> HopwatchError:
    # A cluster's client reports a node's refusal as a cluster that it cannot find.
    for cause in _causes(error):
        if isinstance(cause, AuthenticationError):
            why = "none were given" if cause.status_code == "NOAUTH" else _reply(cause)
            return HopwatchError(f"{place} refused the credentials: {why}")
        if isinstance(cause, NoPermissionError) or "because of: NOPERM" in _reply(cause):
            keys = "" if "command" in _reply(cause) else f", which are ~{prefix}:*"
            return HopwatchError(
                f"the user of {place} lacks a permission: {_reply(cause)}{keys}. "
                "docs/permissions.md lists what each command needs"
            )
    if isinstance(error, redis.ConnectionError | redis.TimeoutError | RedisClusterException):
        return RedisUnavailableError(f"cannot reach {place}: {_reply(error)}")
    return RedisUnavailableError(f"{place} refused a command: {_reply(error)}")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def _reply(error: BaseException) -> str:
    """A pipeline's error quotes the command, with all its data, before the cause."""
    return str(error).rpartition("caused error: ")[2][:300].rstrip(".")

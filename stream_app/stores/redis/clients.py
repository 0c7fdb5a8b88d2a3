"""From the settings to a client of one server, of a cluster, or of the Sentinels' primary."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

import redis
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode
from redis.connection import parse_url
from redis.exceptions import AuthenticationError
from redis.retry import Retry
from redis.sentinel import SentinelConnectionPool

from stream_app.errors import HopwatchError, InputError
from stream_app.settings import Settings
from stream_app.stores.redis.connections import connection_class, time_left, within

T = TypeVar("T")

_URL = re.compile(r"(?P<start>rediss?://([^/?]*@)?)(?P<servers>[^/?]*)(?P<end>.*)")
_REDIS_PORT, _SENTINEL_PORT = 6379, 26379
_CONNECT_SECONDS = 5
_REPLY_SECONDS = 10
"""A primary that hangs is given up after this long, for one that may have replaced it."""
_SENTINEL_SECONDS = 2


class Server(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class Address:
    """`--redis` is a URL of redis-py's, in which the host may be a list: a:6379,b:6379."""

    def __init__(self, settings: Settings) -> None:
        self._primary = settings.redis_sentinel
        self._sentinel_password = settings.redis_sentinel_password
        self._tls = settings.redis.startswith("rediss:")
        urls = _urls_in(settings.redis)
        port = _SENTINEL_PORT if self._primary else _REDIS_PORT
        self._servers = [
            Server(url.pop("host", "localhost"), url.pop("port", port)) for url in urls
        ]
        listed = ",".join(map(str, self._servers[:3])) + ",..." * (len(self._servers) > 3)
        self.place = f"Redis at {listed}"
        if self._primary:
            self.place = f"Redis {self._primary} of the Sentinels at {listed}"
        self._options: dict[str, Any] = {
            "socket_connect_timeout": _CONNECT_SECONDS,
            "socket_timeout": _REPLY_SECONDS,
            "driver_info": None,  # or a user with few permissions would fill the ACL log
            "retry": Retry(NoBackoff(), 0),
            "password": settings.redis_password,
            **urls[0],
            "protocol": 2,
            "connection_class": connection_class(self._tls),
        }
        if settings.redis_ca_file and self._tls:
            self._options.setdefault("ssl_ca_certs", settings.redis_ca_file)

    def connect(self) -> Any:
        if self._primary:
            managed = {"connection_class": connection_class(self._tls, through_sentinel=True)}
            pool = SentinelConnectionPool(self._primary, self, **self._options | managed)  # type: ignore[no-untyped-call]
            pool.release(pool.get_connection())
            return redis.Redis.from_pool(pool)
        mode = self._ask_any(self._mode_of, _CONNECT_SECONDS + _REPLY_SECONDS)
        if mode == b"cluster":
            return self._cluster()
        if mode == b"sentinel":
            raise InputError(f"{self.place} is a Sentinel: name the primary with --redis-sentinel")
        if len(self._servers) > 1:
            raise InputError(f"{self.place} is no cluster: give one address, or the Sentinels")
        return self._client(self._servers[0])

    def look_again(self, client: Any, error: Exception) -> None:
        """After this error, the address may lead somewhere else than the client believes."""
        if isinstance(client, redis.RedisCluster):  # it asks only the nodes that it last heard of
            manager = client.nodes_manager
            given = {n.name: n for n in self._nodes() if n.name not in manager.startup_nodes}
            manager.startup_nodes = manager.startup_nodes | given
        elif client and getattr(error, "status_code", None) in ("READONLY", "MASTERDOWN"):
            client.connection_pool.update_active_connections_for_reconnect()
            client.connection_pool.disconnect(inuse_connections=False)

    def discover_master(self, name: str) -> Server:
        """The pool calls this for each new connection."""
        return self._ask_any(lambda sentinel: self._primary_of(sentinel, name), _SENTINEL_SECONDS)

    def _cluster(self) -> Any:
        options = self._options | {"retry": Retry(NoBackoff(), 2)}  # follows slots that have moved
        if options.pop("db", 0):
            raise InputError(f"{self.place} is a cluster, which has no database but 0")
        # A look at the slots that had no time left must not put the next one off.
        return redis.RedisCluster(
            startup_nodes=self._nodes(), topology_refresh_min_interval=0, **options
        )

    def _nodes(self) -> list[ClusterNode]:
        return [ClusterNode(*server) for server in self._servers]  # type: ignore[no-untyped-call]

    def _client(self, server: Server, **options: Any) -> Any:
        pool = redis.ConnectionPool(**self._options | server._asdict() | options)
        return redis.Redis.from_pool(pool)

    def _mode_of(self, server: Server) -> bytes:
        with closing(self._client(server)) as client:
            try:
                # Unlike INFO, HELLO needs no permission.
                reply = client.execute_command("HELLO", 2)
            except redis.ResponseError:  # a proxy, or a server before version 6
                return b"cluster" if client.info("cluster").get("cluster_enabled") else b""
        return bytes(dict(zip(reply[::2], reply[1::2], strict=True)).get(b"mode", b""))

    def _primary_of(self, sentinel: Server, name: str) -> Server:
        def ask(**credentials: str | None) -> Any:
            with closing(self._client(sentinel, db=0, **credentials)) as client:
                return client.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)

        def ask_either_way() -> Any:
            """Sentinels often have no password, or no users, where their primary has."""
            with suppress(AuthenticationError):
                return ask(username=None, password=self._sentinel_password)
            return ask(password=self._sentinel_password or self._options["password"])

        with _refusals_of(sentinel):
            found = ask_either_way()
        if not found:
            raise InputError(f"the Sentinel at {sentinel} knows no primary named {name}")
        return Server(found[0].decode(), int(found[1]))

    def _ask_any(self, ask: Callable[[Server], T], seconds: float) -> T:
        """The first answer. A server that gives none has had only its share of the time."""
        servers, errors = self._servers, []
        for at, server in enumerate(servers):
            left = len(servers) - at
            try:
                with within(time_left(seconds * left) / left):
                    answer = ask(server)
            except (redis.RedisError, HopwatchError) as error:
                errors.append(error)
            else:
                self._servers = servers[at:] + servers[:at]
                return answer
        raise min(errors, key=lambda error: type(error) in _SILENCES)


_SILENCES = (redis.ConnectionError, redis.TimeoutError)


def _urls_in(text: str) -> list[dict[str, Any]]:
    match = _URL.fullmatch(re.sub(r",rediss?://", ",", text))
    try:
        if match and all(servers := match["servers"].split(",")):
            urls = [match["start"] + server + match["end"] for server in servers]
            return list(map(parse_url, urls))
    except ValueError:
        pass
    raise InputError("--redis is not a valid address: it is redis://HOST:PORT[,HOST:PORT]")


@contextmanager
def _refusals_of(sentinel: Server) -> Iterator[None]:
    try:
        yield
    except AuthenticationError as error:
        raise HopwatchError(
            f"the Sentinel at {sentinel} refused the credentials: {str(error).rstrip('.')}. "
            "If its password is not that of Redis, give --redis-sentinel-password"
        ) from None
    except redis.ResponseError as error:
        if error.status_code == "NOPERM":
            raise
        raise InputError(f"the server at {sentinel} is no Sentinel: {error}") from None

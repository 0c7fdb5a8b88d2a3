"""The system's redis-server: alone, behind a password and TLS, or as a cluster."""

import time
from contextlib import ExitStack

import redis

from rig.certificates import Certificates
from rig.ports import free_port
from rig.server import Server, installed
from stream_app.demo.servers import LOOPBACK, REDIS_GREETING, start_server

SLOTS = 16_384


class Redis(Server):
    """Comes back from a restart empty, or with what the last SAVE held.

    If `persistent`, it comes back with every write that it acknowledged, even after `kill`.
    `options` are those of redis.conf, with underscores for dashes.
    """

    def __init__(self, folder, port=None, persistent=False, **options):
        super().__init__(folder, port)
        self.url = f"redis://{self.address}"
        self.options = {"bind": LOOPBACK, "port": self.port, "dir": self.folder, "save": ""}
        self.options |= options
        if persistent:
            self.options |= {"appendonly": "yes", "appendfsync": "always"}

    def start(self):
        command = [installed("redis-server")]
        for name, value in self.options.items():
            command += ["--" + name.replace("_", "-"), str(value)]
        log = self.folder / "redis.log"
        self.process = start_server("Redis", command, self.port, REDIS_GREETING, log)
        with self.client() as client:
            _wait_until(lambda: not client.info("persistence")["loading"], "Redis has loaded")

    def client(self):
        return redis.Redis(LOOPBACK, self.port, password=self.options.get("requirepass"))

    def limit_memory(self, size):
        """Refuse writes while more than `size` bytes are in use; 0 lifts the limit."""
        with self.client() as client:
            client.config_set("maxmemory", size)


class SecureRedis(Redis):
    """Asks for `password`, in the clear at `url` and over TLS at `tls_url`."""

    password = "redis-secret-4d1f"

    def __init__(self, folder):
        super().__init__(folder, requirepass=self.password)
        self.certificates = Certificates(self.folder)
        tls_port = free_port()
        self.tls_url = f"rediss://{LOOPBACK}:{tls_port}"
        self.options |= {
            "tls_port": tls_port,
            "tls_cert_file": self.certificates.server_file,
            "tls_key_file": self.certificates.server_file,
            "tls_auth_clients": "no",
        }


class RedisCluster:
    """Three persistent primaries, `nodes`, with a third of the slots each, in a `with` block."""

    def __init__(self, folder):
        self.nodes = [
            Redis(folder / name, persistent=True, cluster_enabled="yes", cluster_port=free_port())
            for name in "abc"
        ]
        self.url = self.nodes[0].url

    def __enter__(self):
        with ExitStack() as stack:
            clients = [
                stack.enter_context(stack.enter_context(node).client()) for node in self.nodes
            ]
            first = self.nodes[0]
            for place, client in enumerate(clients):
                low, high = place * SLOTS // 3, (place + 1) * SLOTS // 3 - 1
                client.cluster("ADDSLOTSRANGE", low, high)
                client.cluster("SET-CONFIG-EPOCH", place + 1)
                client.cluster("MEET", LOOPBACK, first.port, first.options["cluster_port"])
            _wait_until(lambda: all(map(_serves_cluster, clients)), "the cluster has formed")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()


def _serves_cluster(client):
    return client.cluster("INFO")["cluster_state"] == "ok"


def _wait_until(condition, meaning):
    deadline = time.monotonic() + 30
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited 30s until {meaning}")
        time.sleep(0.05)

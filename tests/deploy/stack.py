"""The services of the Compose file, as processes on loopback, each configured by that file."""

import json
import subprocess
from contextlib import ExitStack, contextmanager

import yaml

from rig.kafka import Kafka
from rig.pipeline import Worker
from rig.ports import free_port
from rig.server import Server, installed
from rig.waiting import wait_until
from stream_app.demo.servers import LOOPBACK, REDIS_GREETING, start_server
from tests.deploy.containers import Container, compose_services, run
from tests.deploy.dashboards import SUBQUERY_STEP
from tests.deploy.watching import get, serving


class Stack:
    """`variables` are those of the shell in which `docker compose up` would run."""

    def __init__(self, image, folder, **variables):
        self._image, self._folder = image, folder
        self._services = compose_services(**variables)
        inside, host, controller, redis = (f"{LOOPBACK}:{free_port()}" for _ in range(4))
        self._addresses = {
            "kafka:19092": inside,
            "//:19092": f"//{inside}",
            "127.0.0.1:9092": host,
            "//:9092": f"//{host}",
            "localhost:9093": controller,
            "redis:6379": redis,
            "-p 6379": f"-p {_port(redis)}",
        }
        self._started = []
        self.workers, self._health_checks = {}, {}

        run(self._container("secrets").words("entrypoint"))
        self.redis = _Redis(self._container("redis"), folder / "redis", _port(redis))
        self.kafka = Kafka(folder / "kafka", _port(host))
        self.kafka.properties = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): value
            for name, value in self._container("kafka").environment.items()
        }
        for listener in self.kafka.properties["listeners"].split(","):
            assert f"//{LOOPBACK}:" in listener, f"teach this test {listener}"
        self._worker = self._container("worker")

    def __enter__(self):
        with ExitStack() as servers:
            servers.enter_context(self.redis)
            servers.enter_context(self.kafka)
            self._servers = servers.pop_all()
        return self

    def __exit__(self, *exception):
        for one in self._started:
            one.kill()
        self._servers.close()

    def add_worker(self):
        """Returns its address."""
        port = free_port()
        address = f"{LOOPBACK}:{port}"
        self.workers[address] = self._start(self._worker, self._image.command, port)
        self._health_checks[address] = [
            word.replace("8040", str(port)) for word in self._worker.health_check
        ]
        return address

    def start_demo(self):
        demo = self._container("demo")
        return self._start(demo, demo.words("command"))

    def is_healthy(self, address):
        """By the worker's health check."""
        command = [*self._image.launcher, *self._health_checks[address]]
        return not subprocess.run(
            command, env=self._image.environment, capture_output=True
        ).returncode

    def ask(self, *arguments, stdin=""):
        """As `docker compose exec worker hopwatch ... --json`."""
        command = [*self._image.launcher, *self._image.entrypoint, *arguments, "--json"]
        return json.loads(run(command, env=self._environment(self._worker), input=stdin))

    def metrics(self, address):
        return get(f"http://{address}/metrics", self._token)

    @contextmanager
    def prometheus(self):
        """It scrapes the present workers each second, given their addresses in place of DNS."""
        container = self._container("prometheus")
        file = container.path("/etc/prometheus/prometheus.yml")
        config = yaml.safe_load(file.read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        [job] = config["scrape_configs"]
        del job["dns_sd_configs"]
        job["static_configs"] = [{"targets": list(self.workers)}]
        file.write_text(yaml.safe_dump(config))
        rules = file.with_name("rules.yml")
        rules.write_text(rules.read_text().replace(SUBQUERY_STEP, ":1s]"))
        flags = f"--config.file={file}", f"--storage.tsdb.path={container.path('/prometheus')}"
        with serving("prometheus", self._folder, *flags) as url:
            yield url

    def logs(self):
        return "\n".join(f"--- {one.log_file.name}\n{one.log[-2000:]}" for one in self._started)

    @property
    def _token(self):
        return (self._folder / "volumes/prometheus-secrets/token").read_text()

    def _container(self, name):
        return Container(name, self._services[name], self._folder, self._addresses)

    def _environment(self, container):
        return self._image.environment | container.environment | {"HOPWATCH_HOST": LOOPBACK}

    def _start(self, container, words, port=0):
        command = [*self._image.launcher, *self._image.entrypoint, *words]
        environment = self._environment(container) | {"HOPWATCH_PORT": str(port)}
        log = self._folder / f"{words[0]}-{len(self._started)}.log"
        self._started.append(Worker(command, environment, log))
        return self._started[-1]


class _Redis(Server):
    def __init__(self, container, folder, port):
        super().__init__(folder, port)
        self._container = container

    def start(self):
        program, *words = self._container.words("command")
        command = [installed(program), *words, "--bind", LOOPBACK, "--port", str(self.port)]
        log = self.folder / "redis.log"
        self.process = start_server("Redis", command, self.port, REDIS_GREETING, log)
        wait_until(lambda: not subprocess.run(self._container.health_check).returncode, 30)

    def cli(self, *words):
        command = [installed("redis-cli"), "-h", LOOPBACK, "-p", str(self.port), *words]
        password = self._container.path("/secrets/redis/password").read_text()
        return run(command, env={"REDISCLI_AUTH": password}).split()


def _port(address):
    return int(address.rpartition(":")[2])

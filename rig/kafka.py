"""Apache Kafka as one KRaft node on loopback, from the jars that pom.xml names."""

import hashlib
import signal
import subprocess
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from unittest import SkipTest

import click
from kafka import KafkaAdminClient
from kafka.admin import (
    ACL,
    ACLFilter,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourcePatternFilter,
    ResourceType,
)

from rig.certificates import Certificates
from rig.ports import free_port
from rig.server import Server, installed
from rig.waiting import wait_until
from stream_app.demo.servers import KAFKA_GREETING, LOOPBACK, start_server
from stream_app.errors import HopwatchError

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).parents[1] / ".cache"
CLUSTER_ID = "hopwatchTestClusterIdA"


class Kafka(Server):
    """`properties` are those of server.properties, and override the ones here."""

    def __init__(self, folder, port=None, properties=None):
        super().__init__(folder, port)
        controller = f"{LOOPBACK}:{free_port()}"
        # Name: (security protocol, address).
        self.listeners = {
            "PLAINTEXT": ("PLAINTEXT", self.address),
            "CONTROLLER": ("PLAINTEXT", controller),
        }
        self.format_options = []
        self.properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": self.folder / "data",
            # A topic that the product forgot to create must show as a failure.
            "auto.create.topics.enable": "false",
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            # A killed broker is let back in only when its old session has run out.
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 6000,
            "log.cleaner.dedupe.buffer.size": 8 << 20,
            **(properties or {}),
        }

    def start(self):
        config = self._write_config()
        if not (self.folder / "data" / "meta.properties").exists():
            arguments = ["format", "--cluster-id", CLUSTER_ID, "--config", config]
            _run([*_java(), "kafka.tools.StorageTool", *arguments, *self.format_options])
        command = [*_java(), "kafka.Kafka", config]
        log = self.folder / "kafka.log"
        self.process = start_server("Kafka", command, self.port, KAFKA_GREETING, log)

    def _write_config(self):
        listeners = self.listeners.items()
        properties = {
            "listeners": ",".join(f"{name}://{address}" for name, (_, address) in listeners),
            "listener.security.protocol.map": ",".join(
                f"{name}:{protocol}" for name, (protocol, _) in listeners
            ),
            **self.properties,
        }
        config = self.folder / "server.properties"
        config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        return str(config)


class SecureKafka(Kafka):
    """Also listens at `addresses[NAME]` for SSL, MUTUAL_SSL, SASL_PLAINTEXT and SASL_SSL.

    MUTUAL_SSL is SSL that demands a client certificate. Both SASL listeners take `username` and
    `password` by any of `mechanisms`.
    """

    username = "kafka-user-7c2e"
    password = "kafka-secret-9b3a"
    mechanisms = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")

    def __init__(self, folder):
        super().__init__(folder)
        self.certificates = Certificates(self.folder)
        self.addresses = {}
        for name in ("SSL", "MUTUAL_SSL", "SASL_PLAINTEXT", "SASL_SSL"):
            self.addresses[name] = f"{LOOPBACK}:{free_port()}"
            self.listeners[name] = (name.removeprefix("MUTUAL_"), self.addresses[name])
        self.properties |= {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.certificates.server_file,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.certificates.ca_file,
            "listener.name.mutual_ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(self.mechanisms),
        }
        for mechanism in self.mechanisms:
            if mechanism == "PLAIN":
                login = f'plain.PlainLoginModule required user_{self.username}="{self.password}"'
            else:
                login = "scram.ScramLoginModule required"
                user = f"{mechanism}=[name={self.username},password={self.password}]"
                self.format_options += ["--add-scram", user]
            for listener in ("sasl_plaintext", "sasl_ssl"):
                key = f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config"
                self.properties[key] = f"org.apache.kafka.common.security.{login};"


class GuardedKafka(Kafka):
    """With the authorizer on. `address` may do anything, and `login` gives a user who may not.

    As many brokers do, it creates a topic for whoever asks about it.
    """

    def __init__(self, folder):
        super().__init__(folder)
        self._guarded = f"{LOOPBACK}:{free_port()}"
        self._unused = [f"user{number}" for number in range(50)]
        users = " ".join(f'user_{name}="secret"' for name in self._unused)
        self.listeners["SASL_PLAINTEXT"] = ("SASL_PLAINTEXT", self._guarded)
        self.properties |= {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
                f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
            ),
            "auto.create.topics.enable": "true",
            "group.min.session.timeout.ms": 2000,
        }

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.address))

    def login(self, grants):
        """The settings of a new user who has just these (operation, "topic" or "group", name)."""
        user = self._unused.pop()
        acls = [
            ACL(
                f"User:{user}",
                "*",
                ACLOperation[operation.upper()],
                ACLPermissionType.ALLOW,
                ResourcePattern(ResourceType[kind.upper()], name),
            )
            for operation, kind, name in grants
        ]
        if acls:
            with self.admin() as admin:
                assert not admin.create_acls(acls)["failed"]
                # The controller has them by now, and the broker a moment later.
                anything = ResourcePatternFilter(ResourceType.ANY, None, ACLResourcePatternType.ANY)
                theirs = ACLFilter(
                    f"User:{user}", None, ACLOperation.ANY, ACLPermissionType.ANY, anything
                )
                wait_until(lambda: len(admin.describe_acls(theirs)[0]) == len(set(acls)))
        return {
            "kafka": self._guarded,
            "kafka_security": "SASL_PLAINTEXT",
            "kafka_username": user,
            "kafka_password": "secret",
        }


def _java():
    # One collector thread and the quick compiler alone leave the cores to the workers.
    options = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
    options += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
    return [installed("java"), *options, "-cp", str(_jars() / "*")]


def _jars():
    """The folder of the broker's jars, fetched once for each content of the pom."""
    jars = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not jars.exists():
        CACHE.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            fetched = Path(scratch, "jars")
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={fetched}"]
            _run([installed("mvn"), "--batch-mode", "--quiet", "--file", POM, *goal])
            if not jars.exists():
                fetched.rename(jars)
    return jars


def _run(command):
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise HopwatchError(f"{command[0]} failed:\n{result.stdout}{result.stderr}")


@click.command()
@click.option("--port", default=9092, show_default=True, help="Port on 127.0.0.1.")
@click.option("--folder", type=Path, help="Keep the data here (default: a temporary folder).")
def main(port, folder):
    """Run Apache Kafka until interrupted. Needs Java 17 and Maven."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as scratch, suppress(KeyboardInterrupt):
        try:
            with Kafka(folder or Path(scratch), port) as kafka:
                click.echo(f"Kafka is at {kafka.address}, with its data in {kafka.folder}")
                try:
                    kafka.process.wait()
                finally:
                    kafka.stop()
                raise HopwatchError(f"Kafka ended with status {kafka.process.returncode}")
        except (HopwatchError, SkipTest) as error:
            raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()

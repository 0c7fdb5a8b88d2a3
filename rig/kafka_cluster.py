"""Three Apache Kafka nodes with replicas, of which any one may be away."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from rig.kafka import Kafka


class KafkaCluster:
    """`brokers` run inside a `with` block, and each is a controller too."""

    def __init__(self, folder):
        self.brokers = [Kafka(folder / f"broker-{number}") for number in (1, 2, 3)]
        self.address = ",".join(broker.address for broker in self.brokers)
        numbered = list(enumerate(self.brokers, 1))
        voters = ",".join(f"{n}@{broker.listeners['CONTROLLER'][1]}" for n, broker in numbered)
        for number, broker in numbered:
            broker.properties |= {
                "node.id": number,
                "controller.quorum.voters": voters,
                "offsets.topic.replication.factor": 3,
                "min.insync.replicas": 2,
                "broker.session.timeout.ms": 4000,
                "leader.imbalance.check.interval.seconds": 10,
            }

    def __enter__(self):
        # None replies before a quorum is up, and each dies with the thread that started it.
        self._threads = ThreadPoolExecutor(len(self.brokers))
        try:
            list(self._threads.map(Kafka.start, self.brokers))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        for broker in self.brokers:
            if broker.process:
                broker.kill()
        self._threads.shutdown()

    def in_sync(self):
        """Whether every partition has all its replicas, so that any broker may be taken away."""
        try:
            with closing(KafkaAdminClient(bootstrap_servers=self.address.split(","))) as admin:
                topics = admin.describe_topics()
        except KafkaError:
            return False
        return all(len(one["isr_nodes"]) == 3 for topic in topics for one in topic["partitions"])

import pytest

from rig.kafka import GuardedKafka
from rig.pipeline import running
from stream_app.demo.traffic import generate_traffic


@pytest.fixture
def pipeline(settings, tmp_path):
    with running(settings, tmp_path) as started:
        yield started


@pytest.fixture(scope="package")
def guarded(tmp_path_factory):
    """Apache Kafka with its authorizer, whichever broker the other tests have."""
    with GuardedKafka(tmp_path_factory.mktemp("guarded")) as broker:
        yield broker


@pytest.fixture(scope="session")
def traffic():
    """A month of generated mail, in time order, that draws alerts."""
    return generate_traffic(seed=1).events

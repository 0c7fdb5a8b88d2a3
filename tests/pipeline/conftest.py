import pytest

from rig.pipeline import running
from stream_app.demo.traffic import generate_traffic


@pytest.fixture
def pipeline(settings, tmp_path):
    with running(settings, tmp_path) as started:
        yield started


@pytest.fixture(scope="session")
def traffic():
    """A month of generated mail, in time order, that draws alerts."""
    return generate_traffic(seed=1).events

import pytest

from stream_app.serving.delivery import courier
from tests.pipeline.receiving import Hook


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(courier, "FIRST_PAUSE", 0)


@pytest.fixture
def hook():
    with Hook() as started:
        yield started

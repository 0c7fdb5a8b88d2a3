from types import SimpleNamespace

import pytest

from stream_app.reading.following import holding
from tests.reading.outcome import read_paths


@pytest.fixture
def read(tmp_path):
    """Read a file of this content. Its name gives nothing away."""

    def run(content, **options):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_paths(path, **options)

    return run


@pytest.fixture
def clock(monkeypatch):
    """A follower's wall clock, which moves only when `now` is changed."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(holding, "monotonic", lambda: clock.now)
    return clock

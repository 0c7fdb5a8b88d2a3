import pytest

from tests.reading.outcome import read_paths


@pytest.fixture
def read(tmp_path):
    """Read a file of this content. Its name gives nothing away."""

    def run(content, **options):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_paths(path, **options)

    return run

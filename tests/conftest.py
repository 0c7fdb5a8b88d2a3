import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public graphs."""
    if not os.environ.get("HOPWATCH_DATA"):
        pytest.skip("set HOPWATCH_DATA to the folder of public graphs")
    return Path(os.environ["HOPWATCH_DATA"])

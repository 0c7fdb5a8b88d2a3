import os
import uuid
from contextlib import contextmanager
from pathlib import Path

import hypothesis
import pytest

from rig.kafka import Kafka
from rig.ports import free_port
from rig.redis import Redis
from stream_app.configuration import load_settings
from stream_app.demo.servers import LOOPBACK, local_broker, local_redis

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--servers",
        choices=("pypi", "apache"),
        default="pypi",
        help="pypi: Tansu and Valkey; apache: Apache Kafka and the system's redis-server",
    )


def pytest_configure(config):
    # On Python 3.11, importing kafka-python draws hundreds of these.
    config.addinivalue_line("filterwarnings", "ignore:(read|open)_text is deprecated")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))


def _fail_if_skipped_in_ci(report):
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        _, _, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = f"CI must run every test. {reason}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of public graphs."""
    folder = os.environ.get("HOPWATCH_DATA")
    if not (folder and Path(folder).is_dir()):
        pytest.skip("set HOPWATCH_DATA to the folder of public graphs")
    return Path(folder)


@pytest.fixture(scope="session")
def broker(request):
    """The host:port of a broker that all tests share."""
    with _chosen_server(request, pypi=local_broker, apache=Kafka) as address:
        yield address


@pytest.fixture(scope="session")
def redis_url(request):
    """The address of a Redis that all tests share."""
    with _chosen_server(request, pypi=local_redis, apache=Redis) as address:
        yield f"redis://{address}"


@contextmanager
def _chosen_server(request, **choices):
    server = choices[request.config.getoption("servers")]
    folder = request.getfixturevalue("tmp_path_factory").mktemp(request.fixturename)
    port = free_port()
    with server(port=port, folder=folder):
        yield f"{LOOPBACK}:{port}"


@pytest.fixture
def settings(broker, redis_url):
    """Settings for the shared servers, under a prefix that no other test has."""
    prefix = f"test-{uuid.uuid4().hex[:12]}"
    flags = {"kafka": broker, "redis": redis_url, "prefix": prefix, "partitions": 4, "port": 0}
    return load_settings(flags, environment={}, file=None)

"""Loopback needs no token, and everything else does."""

import base64
import dataclasses
import socket

import pytest

from rig.pipeline import Pipeline
from stream_app.demo.servers import LOOPBACK
from stream_app.errors import HopwatchError, InputError
from stream_app.serving.address import check_exposure, listen
from stream_app.serving.web.site import Site
from stream_app.settings import Settings
from stream_app.stores.redis import RedisStore
from stream_app.worker.sources import sources_of
from tests.serving.serving import PATHS, Client

TOKEN = "s3cret-é"
OPEN = {"/healthz", "/readyz"}


@pytest.fixture
def serve(settings):
    """A site with no worker behind it."""
    sites = []

    def start(**changes):
        sites.append(Site(dataclasses.replace(settings, **changes)))
        sites[-1].start(sources_of(settings, RedisStore(settings)))
        return Client(sites[-1].url)

    yield start
    for site in sites:
        site._loop.call_soon_threadsafe(site._loop.stop)


def basic(credentials):
    return "Basic " + base64.b64encode(credentials.encode()).decode()


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example.org"])
def test_any_address_but_loopback_needs_a_token(host):
    with pytest.raises(InputError, match="HOPWATCH_TOKEN"):
        check_exposure(Settings(host=host))
    with pytest.raises(InputError, match="HOPWATCH_TOKEN"):
        check_exposure(Settings(host=host, token=""))
    check_exposure(Settings(host=host, token=TOKEN))


def test_the_default_is_loopback():
    with listen(Settings(port=0)) as listener:
        assert listener.getsockname()[0] == LOOPBACK


@pytest.mark.system
def test_a_worker_refuses_to_start_exposed(settings, tmp_path):
    done = Pipeline(settings, tmp_path).run("worker", "--host", "0.0.0.0")
    assert done.returncode == 2
    assert "set HOPWATCH_TOKEN" in done.stderr


def test_a_busy_port_is_named():
    with socket.create_server((LOOPBACK, 0)) as owner:
        port = owner.getsockname()[1]
        with pytest.raises(HopwatchError, match=f"port {port} of 127.0.0.1 is in use"):
            listen(Settings(port=port))


def test_a_token_guards_every_route_but_the_health_checks(serve):
    client = serve(token=TOKEN)
    for path in [*PATHS.keys() - OPEN, "/nothing", "/healthz/../metrics"]:
        reply = client.get(path)
        assert reply.status == 401, path
        assert TOKEN not in reply.json["error"]
    assert [client.get(path).status for path in sorted(OPEN)] == [200, 503]


def test_only_the_whole_token_is_taken(serve):
    client = serve(token=TOKEN)

    def status(authorization):
        return client.get("/", {"Authorization": authorization.encode()}).status

    for right in (f"Bearer {TOKEN}", f"bearer {TOKEN}", basic(f"anyone:{TOKEN}")):
        assert status(right) == 200, right
    wrong = "", "Bearer", TOKEN, f"Bearer {TOKEN}x", f"Bearer {TOKEN[:-1]}", "Basic é", basic(TOKEN)
    assert set(map(status, wrong)) == {401}
    assert client.get("/", token=TOKEN).status == 401


def test_without_a_token_a_request_for_another_name_is_refused(serve):
    client = serve()
    hosts = "localhost:1", "127.0.0.1", "[::1]:80", "rebound.example", "127.0.0.1.example", "a:b"
    assert [client.get("/", {"Host": host}).status for host in hosts] == [200] * 3 + [403] * 3

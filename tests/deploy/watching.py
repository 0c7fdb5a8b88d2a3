"""Read what workers, Prometheus and Alertmanager serve."""

import json
import re
from contextlib import contextmanager
from urllib.request import ProxyHandler, Request, build_opener

from prometheus_client.parser import text_string_to_metric_families

from rig.ports import free_port
from rig.server import installed
from stream_app.demo.servers import LOOPBACK, start_server, stop_server

_GREETING = b"GET /-/healthy HTTP/1.0\r\n\r\n"


def get(url, token=None):
    request = Request(url, headers={"Authorization": f"Bearer {token}"} if token else {})
    with build_opener(ProxyHandler({})).open(request, timeout=10) as reply:
        return reply.read().decode()


def get_json(url):
    return json.loads(get(url))


def address_of(worker):
    return re.search(r"serving http://([\d.]+:\d+)", worker.wait_for("serving http").log)[1]


def total(text, name, **labels):
    """The sum of a metric's series that have these labels."""
    return sum(
        sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == f"hopwatch_{name}" and labels.items() <= sample.labels.items()
    )


@contextmanager
def serving(program, folder, *flags, port=None):
    """Run Prometheus or Alertmanager, and give its address."""
    port = port or free_port()
    command = [installed(program), f"--web.listen-address={LOOPBACK}:{port}", *flags]
    process = start_server(program, command, port, _GREETING, folder / f"{program}.log")
    try:
        yield f"http://{LOOPBACK}:{port}"
    finally:
        stop_server(process)

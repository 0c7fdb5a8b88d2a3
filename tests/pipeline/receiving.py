"""A webhook on loopback, and the delivery service alone, without the cost of a worker."""

import asyncio
import functools
import json
import ssl
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from prometheus_client import generate_latest

from stream_app.demo.servers import LOOPBACK
from stream_app.serving.delivery.courier import deliver_alerts
from stream_app.stores.redis import RedisStore
from stream_app.worker.backlog import Backlog
from stream_app.worker.engine import Engine
from stream_app.worker.process import prepare
from tests.deploy.watching import total

SECRET = "s3cret"


def alert_named(name, **changes):
    sample = {"sender": "a@example.org", "time": "2001-02-03T04:05:06Z", "sample": ["b", "c"]}
    return {"id": name, "reason": "Wrote to strangers.", "score": 0.9, **sample, **changes}


class Hook(ThreadingHTTPServer):
    """`answer` gives the status for a body; None hangs up with no reply when the test ends.

    `say` gives the text of the reply to a request.
    """

    def __init__(self, certificates=None):
        super().__init__((LOOPBACK, 0), _Handler)
        scheme = "https" if certificates else "http"
        self.url = f"{scheme}://user:{SECRET}@{LOOPBACK}:{self.server_port}/{SECRET}?key={SECRET}"
        if certificates:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificates.server_file)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.answer = lambda body: 200
        self.say = lambda request: ""
        self.requests, self.taken = [], []
        self.closing = threading.Event()

    @property
    def ids(self):
        return [alert["id"] for alert in self.taken]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append(self)
        if (status := self.server.answer(body)) is None:
            self.server.closing.wait()
            return
        if status == 200:
            self.server.taken.append(body)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(self.server.say(self).encode())

    def log_message(self, *_):
        pass


class Courier:
    def __init__(self, engine):
        self.engine = engine

    def own(self, owning):
        self.engine.owned = (
            {0: SimpleNamespace(share=SimpleNamespace(partition=object()))} if owning else {}
        )

    def metric(self, name, **labels):
        return total(generate_latest(self.engine.meters.registry).decode(), name, **labels)


@contextmanager
def delivering(settings):
    """Deliver as the owner of partition 0 would."""
    store = RedisStore(settings)
    prepare(settings, store)
    started, leaving = Future(), threading.Event()

    async def serve():
        courier = Courier(Engine(settings, store))
        courier.own(True)
        started.set_result(courier)
        service = asyncio.create_task(
            deliver_alerts(courier.engine, functools.partial(Backlog, courier.engine))
        )
        await asyncio.to_thread(leaving.wait)
        service.cancel()
        with suppress(asyncio.CancelledError):
            await service

    with ThreadPoolExecutor(1) as thread:
        served = thread.submit(asyncio.run, serve())
        try:
            yield started.result(30)
        finally:
            leaving.set()
            served.result()

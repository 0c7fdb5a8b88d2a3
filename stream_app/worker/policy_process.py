"""The process of a worker's policy service: its ledger is in Redis, and its events go to Kafka."""

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
import threading
from contextlib import closing, suppress
from multiprocessing.connection import Connection

from stream_app.broker.sender import Sender
from stream_app.core.precompile import compile_kernels
from stream_app.errors import HopwatchError
from stream_app.reading.records import encode_records
from stream_app.serving.blocking.orders import Orders
from stream_app.serving.meters import Meters
from stream_app.serving.policy.ledger import RedisLedger
from stream_app.serving.policy.rulings import PATIENCE
from stream_app.serving.policy.service import PolicyService
from stream_app.serving.policy.transcript import Transcript
from stream_app.serving.services import follow_orders, leave, set_up_logging
from stream_app.settings import Settings
from stream_app.stores.controls import RedisControls
from stream_app.stores.redis import RedisStore, RedisUnavailableError

_PAUSE = 0.25
"""Between two records. Each costs the workers a round, whose CPU the answers may have to share."""

_RETRY_SECONDS = 2

_log = logging.getLogger("hopwatch")


def serve(pipe: "Connection[object, Settings]", bound: socket.socket) -> None:
    """Until the worker closes the pipe. It sends its settings, and then asks for the metrics."""
    settings, meters, stop = pipe.recv(), Meters(), threading.Event()
    compile_kernels(settings)  # from the worker's cache: the first thief must not wait for it
    while True:
        try:
            store = RedisStore(settings)
            orders = Orders(settings, RedisControls(store), meters)
            orders.refresh()
            break
        except RedisUnavailableError:  # the worker logs that, and waits too
            if pipe.poll(_RETRY_SECONDS):
                return
    store.timeout = PATIENCE
    service = PolicyService(settings, bound)
    service.start(orders, meters, store, RedisLedger(store), lambda: settings.local_domain)
    threading.Thread(target=asyncio.run, args=[follow_orders(orders)], daemon=True).start()
    sending = threading.Thread(target=_hand_on, args=[service.transcript, settings, stop])
    sending.start()
    gc.freeze()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(list(meters.registry.collect()))
            pipe.recv()
    service.close()
    stop.set()
    sending.join(_RETRY_SECONDS)


def _hand_on(transcript: Transcript, settings: Settings, stop: threading.Event) -> None:
    def send(sender: Sender) -> None:
        with transcript.lent() as events:
            for record in encode_records(events) if len(events) else ():
                sender.send_patiently(record, _log.warning, stop)

    while not stop.is_set():
        try:
            with closing(Sender(settings)) as sender:
                while not stop.wait(min(_PAUSE, settings.grace / 2)):
                    send(sender)
                send(sender)
        except Exception as error:  # the mail flows whatever becomes of its events
            cause = error if isinstance(error, HopwatchError) else repr(error)
            _log.warning("the policy service cannot hand on its events: %s", cause)
            stop.wait(_RETRY_SECONDS)


if __name__ == "__main__":
    set_up_logging()
    for number in (signal.SIGINT, signal.SIGTERM):  # one for the whole group is the worker's
        signal.signal(number, signal.SIG_IGN)
    try:
        serve(Connection(int(sys.argv[1])), socket.socket(fileno=int(sys.argv[2])))
    except EOFError:
        pass  # the worker ended before it was ready
    except Exception as failure:
        leave(failure)
    os._exit(0)

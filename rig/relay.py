"""One address in front of servers that come and go, as a load balancer or a DNS name is."""

import select
import socket
import threading
from contextlib import suppress

from stream_app.demo.servers import LOOPBACK


class Relay:
    """New connections go to the `target` server. With `seamless`, open ones move over too.

    If `cut_at` is set, the next connection that sends those bytes is closed before the reply.
    """

    def __init__(self, target, seamless=False):
        self.target, self.seamless, self.cut_at = target, seamless, None
        self._listener = socket.create_server((LOOPBACK, 0))
        self.url = f"redis://{LOOPBACK}:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError):
            while self._pass_on(client, self.target):
                pass

    def _pass_on(self, client, target):
        """Returns whether the client is to move to another server."""
        with socket.create_connection((LOOPBACK, target.port)) as server:
            while True:
                [ready, *_], _, _ = select.select([client, server], [], [])
                if self.seamless and self.target is not target:
                    return True
                if not (data := ready.recv(1 << 20)):
                    return False
                (server if ready is client else client).sendall(data)
                if ready is client and self.cut_at and self.cut_at in data:
                    self.cut_at = None
                    server.recv(1)
                    return False

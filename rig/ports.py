import socket

from stream_app.demo.servers import LOOPBACK


def free_port():
    """A loopback port that nothing uses at this moment."""
    with socket.create_server((LOOPBACK, 0)) as listener:
        return listener.getsockname()[1]

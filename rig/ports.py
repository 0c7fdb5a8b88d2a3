import socket

from stream_app.demo.servers import LOOPBACK

_given = set()


def free_port():
    """A loopback port that nothing uses at this moment. The system may offer one twice."""
    while True:
        with socket.create_server((LOOPBACK, 0)) as listener:
            port = listener.getsockname()[1]
        if port not in _given:
            _given.add(port)
            return port

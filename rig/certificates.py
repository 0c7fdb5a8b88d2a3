"""A throwaway authority, and the certificates that it signs for loopback."""

from pathlib import Path

import trustme
from cryptography.hazmat.primitives import serialization

from stream_app.demo.servers import LOOPBACK


class Certificates:
    """PEM files in `folder`. The server's file holds its key too."""

    def __init__(self, folder):
        self.ca_file = str(folder / "ca.pem")
        self.server_file = str(folder / "server.pem")
        self.client_cert_file = str(folder / "client.pem")
        self.client_key_file = str(folder / "client.key")

        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca_file)
        server = authority.issue_cert(LOOPBACK, "localhost")
        Path(self.server_file).write_bytes(_pkcs8_key(server) + server.cert_chain_pems[0].bytes())
        client = authority.issue_cert("client.example")
        client.cert_chain_pems[0].write_to_path(self.client_cert_file)
        client.private_key_pem.write_to_path(self.client_key_file)


def _pkcs8_key(certificate):
    """Java reads keys in no other form."""
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), password=None)
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )

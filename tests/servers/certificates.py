"""A throwaway authority, and the certificates that it signs for loopback."""

import trustme

from stream_app.local_servers import LOOPBACK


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
        server.private_key_and_cert_chain_pem.write_to_path(self.server_file)
        client = authority.issue_cert("client.example")
        client.cert_chain_pems[0].write_to_path(self.client_cert_file)
        client.private_key_pem.write_to_path(self.client_key_file)

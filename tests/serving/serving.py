"""A client for a real worker's HTTP server."""

import http.client
import json
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

from stream_app.serving.web.page import asset

DESCRIPTION = json.loads(asset("openapi.json"))
PATHS = {path: item["get"] for path, item in DESCRIPTION["paths"].items() if "get" in item}

MARKUP_FILE = Path(__file__).parents[1] / "reading/inputs/odd/markup-ids.csv"
HOSTILE_IDS = (
    "<img src=x onerror=alert(1)>",
    "</script><script>alert(1)</script>",
    "<!--<script>",
    "[bold red]rich[/]:smile:",
    "$style ${scripts}",
    "\x1b[2J\x1b]0;title\x07\x9b31m",
    "evil\u202egro.elpmaxe",
    "a&b=c#d+e%41",
    "w" * 900,
)


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        assert self.headers.get_content_type() == "application/json", self.text
        return json.loads(self.text)


class Client:
    def __init__(self, url):
        self.url = url

    @classmethod
    def of(cls, worker):
        return cls(re.search(r"serving (\S+)", worker.wait_for("serving").log)[1])

    def get(self, path, headers=None, method="GET", **parameters):
        connection = http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=150)
        query = "?" + urlencode(parameters, doseq=True) if parameters else ""
        try:
            connection.request(method, path + query, headers=headers or {})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read().decode())
        finally:
            connection.close()

    def ask(self, route, **parameters):
        reply = self.get(f"/api/v1/{route}", **parameters)
        assert reply.status == 200, reply.text
        return reply.json

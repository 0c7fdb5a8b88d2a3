"""Ask Prometheus what Grafana would ask it for the dashboards."""

import json
import math
import time
from urllib.parse import urlencode

from tests.deploy.containers import ROOT
from tests.deploy.watching import get_json

TARGETS = {
    (panel["title"], target["legendFormat"]): target
    for file in sorted((ROOT / "deploy/grafana/dashboards").glob("*.json"))
    for panel in json.loads(file.read_text())["panels"]
    for target in panel["targets"]
}

SUBQUERY_STEP = ":10s]"
_RATE_INTERVAL = "4s"  # as Grafana has it: four scrapes


class Dashboards:
    """They show the time from now on."""

    def __init__(self, prometheus):
        # Grafana, too, puts its points on multiples of the step.
        self._url, self._since = prometheus, int(time.time())

    def now(self, expression, label=None):
        """The present value of each series, by its value of `label`."""
        found = self._ask("query", query=expression)
        return {one["metric"].get(label): float(one["value"][1]) for one in found}

    def stat(self, title, label=None):
        """What a panel with one query shows now."""
        [target] = (target for (name, _), target in TARGETS.items() if name == title)
        values = self.now(target["expr"], label)
        return values if label else values.get(None)

    def points(self, title, legend):
        """Every number that a query draws: one a second for each of its series."""
        target = TARGETS[title, legend]
        if target.get("instant"):
            values = self.now(target["expr"]).values()
        else:
            span = {"start": self._since, "end": time.time(), "step": 1}
            found = self._ask("query_range", query=target["expr"], **span)
            values = [float(value) for one in found for _, value in one["values"]]
        return [value for value in values if math.isfinite(value)]

    def _ask(self, path, query, **span):
        query = query.replace("$__rate_interval", _RATE_INTERVAL)
        query = query.replace(SUBQUERY_STEP, ":1s]")  # one scrape, as in the deployment
        url = f"{self._url}/api/v1/{path}?{urlencode({'query': query, **span})}"
        return get_json(url)["data"]["result"]

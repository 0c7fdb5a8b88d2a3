"""The dashboards' subqueries, on a Prometheus with nothing but its defaults."""

import time
from urllib.parse import urlencode

import pytest

from rig.server import installed
from rig.waiting import wait_until
from tests.deploy.containers import run
from tests.deploy.dashboards import SUBQUERY_STEP, TARGETS
from tests.deploy.watching import get_json, serving

pytestmark = pytest.mark.system

SUBQUERIES = [one["expr"] for one in TARGETS.values() if ")[" in one["expr"]]
COUNTERS = ("events", "late_events", "dead_letters", "bursts", "alerts", "merges")
SCRAPE, POINTS = 10, 30


@pytest.fixture(scope="module")
def draw(tmp_path_factory):
    """Gives a query's points over five minutes in which every total rose by one a second."""
    folder, end = tmp_path_factory.mktemp("defaults"), int(time.time()) // 60 * 60
    lines = [
        f'hopwatch_{name}{{partition="0"}} {second - end + 10_000} {second}\n'
        for name in ("edges", *(f"{counter}_total" for counter in COUNTERS))
        for second in range(end - 1200, end + 1, SCRAPE)
    ]
    (folder / "past").write_text("".join(lines) + "# EOF\n")
    (folder / "empty.yml").touch()
    fill = "tsdb", "create-blocks-from", "openmetrics", folder / "past", folder / "data"
    run([installed("promtool"), *fill])
    flags = f"--config.file={folder}/empty.yml", f"--storage.tsdb.path={folder}/data"
    with serving("prometheus", folder, *flags) as url:

        def points(query, rate_interval):
            span = {"start": end - SCRAPE * (POINTS - 1), "end": end, "step": SCRAPE}
            asked = urlencode({"query": query.replace("$__rate_interval", rate_interval), **span})
            found = get_json(f"{url}/api/v1/query_range?{asked}")["data"]["result"]
            return [float(value) for one in found for _, value in one["values"]]

        wait_until(lambda: "Server is ready" in (folder / "prometheus.log").read_text(), 30)
        yield points


@pytest.mark.parametrize("rate_interval", ["40s", "1m"], ids=["as provisioned", "Grafana's own"])
def test_no_panel_depends_on_the_evaluation_interval(draw, rate_interval):
    assert SUBQUERIES
    for query in SUBQUERIES:
        rate = 60 if query.startswith("60 *") else 1
        assert draw(query, rate_interval) == pytest.approx([rate] * POINTS, rel=0.05), query


def test_a_subquery_with_no_step_of_its_own_would_be_empty(draw):
    query = TARGETS["Events a second", "events"]["expr"]
    assert draw(query.replace(SUBQUERY_STEP, ":]"), "40s") == []

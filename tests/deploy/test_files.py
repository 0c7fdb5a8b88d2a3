"""What can be told of the deployment from its files, with Compose's and Prometheus's own tools."""

import json
import re
import tomllib
from pathlib import Path

import pytest
import yaml

from rig.kafka import POM
from rig.server import installed
from stream_app.configuration import FIELDS, variable_of
from tests.deploy.containers import ROOT, Container, compose_services, instructions, run

pytestmark = pytest.mark.system

DEPLOY = ROOT / "deploy"


@pytest.fixture(scope="module")
def services():
    return compose_services()


def test_images_are_pinned_and_ports_are_on_loopback(services):
    images = [one["image"] for one in services.values() if "build" not in one]
    for image in images + [argument for name, argument in instructions() if name == "FROM"]:
        assert re.fullmatch(r"([a-z]+/)?[a-z]+:v?\d+\.\d+\.\d+[-a-z]*", image)
    ports = [port for one in services.values() for port in one.get("ports", [])]
    assert {port["host_ip"] for port in ports} == {"127.0.0.1"}


def test_kafka_is_the_version_that_the_tests_run(services):
    assert f"<version>{services['kafka']['image'].partition(':')[2]}<" in POM.read_text()


def test_servers_are_watched_and_restarted(services):
    for name in services.keys() - {"secrets", "demo"}:
        assert services[name]["healthcheck"]["test"], name
        assert services[name]["restart"] == "unless-stopped", name


def test_workers_can_scale_and_the_demo_is_optional(services):
    assert "container_name" not in services["worker"]
    assert not any(port.get("published") for port in services["worker"]["ports"])
    assert {name for name, one in services.items() if "profiles" in one} == {"demo"}


def test_settings_pass_through_under_their_real_names():
    environment = compose_services(HOPWATCH_SENSITIVITY="0.7")["worker"]["environment"]
    assert environment["HOPWATCH_SENSITIVITY"] == "0.7"
    assert environment.keys() <= {"HOPWATCH_CONFIG", *map(variable_of, FIELDS)}
    groups = ("records", "sketch", "graph", "ranking", "site", "spam", "delivery", "policy")
    analysis = {variable_of(name) for name, field in FIELDS.items() if field["group"] in groups}
    assert analysis <= environment.keys()


def test_passwords_are_made_once_and_differ(services, tmp_path):
    def passwords(folder, starts):
        secrets = Container("secrets", services["secrets"], folder, {})
        grafana = Container("grafana", services["grafana"], folder, {})
        worker = Container("worker", services["worker"], folder, {})
        for _ in range(starts):
            run(secrets.words("entrypoint"))
            file = grafana.environment["GF_SECURITY_ADMIN_PASSWORD__FILE"]
            ours = tomllib.loads(Path(worker.environment["HOPWATCH_CONFIG"]).read_text())
            yield Path(file).read_text(), ours["redis_password"], ours["token"]

    first, again = passwords(tmp_path / "one", 2)
    [elsewhere] = passwords(tmp_path / "other", 1)
    assert first == again
    assert len({*first, *elsewhere}) == 6
    assert all(re.fullmatch(r"[0-9a-f]{48}", password) for password in first)


def test_grafana_is_given_its_data_source_and_dashboards(services, tmp_path):
    grafana = Container("grafana", services["grafana"], tmp_path, {})
    provided = grafana.path("/etc/grafana/provisioning")
    [source] = yaml.safe_load((provided / "datasources/prometheus.yml").read_text())["datasources"]
    [provider] = yaml.safe_load((provided / "dashboards/hopwatch.yml").read_text())["providers"]
    prometheus = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    files = list(Path(provider["options"]["path"]).glob("*.json"))

    assert source["jsonData"]["timeInterval"] == prometheus["global"]["scrape_interval"]
    assert Path(grafana.environment["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]) in files
    for file in files:
        panels = json.loads(file.read_text())["panels"]
        assert {panel["datasource"]["uid"] for panel in panels} == {source["uid"]}
        assert len({panel["id"] for panel in panels}) == len(panels)


def test_prometheus_looks_for_workers_where_they_listen(services):
    config = DEPLOY / "prometheus/prometheus.yml"
    run([installed("promtool"), "check", "config", "--syntax-only", config])
    [job] = yaml.safe_load(config.read_text())["scrape_configs"]
    [discovery] = job["dns_sd_configs"]
    [name] = discovery["names"]
    assert [port["target"] for port in services[name]["ports"]] == [discovery["port"]]
    assert any(f"HOPWATCH_PORT={discovery['port']}" in argument for _, argument in instructions())


def test_every_rule_fires_when_it_should():
    cases = Path(__file__).with_name("rule_cases.yml")
    run([installed("promtool"), "test", "rules", cases])
    [group] = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    checks = [
        c for case in yaml.safe_load(cases.read_text())["tests"] for c in case["alert_rule_test"]
    ]
    fired = {check["alertname"] for check in checks if check.get("exp_alerts")}
    assert fired == {rule["alert"] for rule in group["rules"]}
    assert fired == set(re.findall(r"`(Hopwatch\w+)`", (ROOT / "docs/monitoring.md").read_text()))

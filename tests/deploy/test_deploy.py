import json
import os
import re
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import pytest
import yaml

from sensord.settings.model import Settings
from sensord.settings.sources import load
from tests.support.processes import until

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture(scope="module")
def prometheus(tool, gateway, tmp_path_factory):
    """A real one, with the shipped configuration pointed at the gateway."""
    folder = tmp_path_factory.mktemp("prometheus")
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"]["scrape_interval"], config["rule_files"] = (
        "1s",
        [str(DEPLOY / "prometheus/rules.yml")],
    )
    (job,) = config["scrape_configs"]
    job["authorization"]["credentials_file"] = str(gateway.data_dir / "reader.token")
    job["static_configs"] = [{"targets": [f"127.0.0.1:{gateway.port}"]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = (
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address={address}",
    )
    server = subprocess.Popen([tool("prometheus"), *flags], cwd=folder, stderr=subprocess.DEVNULL)

    def query(expression):
        try:
            response = httpx.get(
                f"http://{address}/api/v1/query", params={"query": expression}, trust_env=False
            )
        except httpx.TransportError:
            return []
        assert response.status_code in (200, 503), response.text
        return response.json()["data"]["result"] if response.status_code == 200 else []

    try:
        until(lambda: query("rate(sensord_packets_total[1m])"))
        yield query
    finally:
        server.kill()
        server.wait()


def test_prometheus_counts_the_true_packets(prometheus, gateway):
    (answer,) = prometheus('sum(sensord_packets_total{outcome="ipv4"})')
    assert int(answer["value"][1]) == len(gateway.pairs)


def test_every_grafana_query_has_an_answer(prometheus):
    panels = json.loads((DEPLOY / "grafana/sensord.json").read_text())["panels"]
    for target in (target for panel in panels for target in panel["targets"]):
        assert prometheus(
            target["expr"].replace("$instance", ".*").replace("$__rate_interval", "1m")
        ), target


def test_promtool_accepts_the_metrics_and_the_rules_pass_their_tests(tool, gateway):
    exposed = gateway.http.get("/metrics").content
    subprocess.run([tool("promtool"), "check", "metrics"], input=exposed, check=True)
    subprocess.run(
        [tool("promtool"), "test", "rules", "rules.test.yml"], cwd=DEPLOY / "prometheus", check=True
    )
    rules = (DEPLOY / "prometheus/rules.yml").read_text()
    assert set(re.findall(r"sensord_\w+", rules)) <= {name for name, *_ in gateway.metrics()}
    assert len(gateway.metrics()) < 200


def test_systemd_accepts_the_unit(tool, tmp_path):
    unit = (
        (DEPLOY / "sensord.service").read_text().replace("/opt/sensord/bin/sensord", sys.executable)
    )
    (tmp_path / "sensord.service").write_text(unit)
    done = subprocess.run(
        [tool("systemd-analyze"), "verify", tmp_path / "sensord.service"], capture_output=True
    )
    assert (done.returncode, b"sensord.service" in done.stderr) == (0, False), done.stderr


def test_the_example_config_loads_and_its_comments_name_real_settings():
    assert load({"config": DEPLOY / "sensord.toml"}, {}).named_prefixes()["assigned"]
    uncommented = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", (DEPLOY / "sensord.toml").read_text())
    assert Settings.model_validate(tomllib.loads(uncommented)).retain_size == 20 << 30


def test_the_daemonsets_environment_is_understood():
    (container,) = yaml.safe_load((DEPLOY / "daemonset.yaml").read_text())["spec"]["template"][
        "spec"
    ]["containers"]
    environment = {variable["name"]: variable["value"] for variable in container["env"]}
    assert len(load({}, environment).model_fields_set) == len(environment)


def test_the_health_check(gateway):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        ports = gateway.port, unused.getsockname()[1]
        command = [sys.executable, DEPLOY / "image/healthcheck.py"]
        found = [
            subprocess.run(command, env={"SENSORD_LISTEN": f"0.0.0.0:{port}"}).returncode
            for port in ports
        ]
    assert found == [0, 1]


def test_building_the_image_runs_every_kernel(pytestconfig):
    """One that it missed would be compiled at every start, since the image's cache is read-only."""
    root, called_by_kernels = (
        pytestconfig.rootpath,
        {"_find_ip", "_link", "_ipv6_payload", "_gre", "_udp_tunnel"},
    )
    kernels = {
        f"{path.stem}.{name}"
        for path in (root / "sensord").rglob("*.py")
        for name in re.findall(r"^@kernel\ndef (\w+)", path.read_text(), re.MULTILINE)
        if name not in called_by_kernels
    }
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1", "PATH": path}
    log = subprocess.check_output(
        [sys.executable, root / "deploy/image/warm_kernels.py"], env=environment, text=True
    )
    assert len(kernels) > 30
    assert (
        kernels - set(re.findall(r"data (?:loaded from|saved to) '.*?/(\w+\.\w+)-\d+\.py", log))
        == set()
    )

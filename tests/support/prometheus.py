"""A real Prometheus on loopback, with the shipped configuration pointed at a daemon."""

import contextlib
import re
import socket
import subprocess
from pathlib import Path

import httpx
import yaml

from tests.support.processes import PATIENCE, until

SHIPPED = Path(__file__).parents[2] / "deploy/prometheus"


@contextlib.contextmanager
def scraping(program, folder, daemon):
    """Yields a function that queries it. The rules hold for a second, where they say minutes."""
    config = yaml.safe_load((SHIPPED / "prometheus.yml").read_text())
    config["global"] |= {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = ["rules.yml"]
    (job,) = config["scrape_configs"]
    job["authorization"]["credentials_file"] = str(daemon.data_dir / "reader.token")
    job["static_configs"] = [{"targets": [f"127.0.0.1:{daemon.port}"]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    rules = (SHIPPED / "rules.yml").read_text()
    (folder / "rules.yml").write_text(re.sub(r"for: \d+m", "for: 1s", rules))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = "--config.file=prometheus.yml", "--storage.tsdb.path=series"
    command = [program, *flags, f"--web.listen-address={address}"]
    server = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)

    def query(expression):
        url, asked = f"http://{address}/api/v1/query", {"query": expression}
        try:
            response = httpx.get(url, params=asked, trust_env=False, timeout=PATIENCE)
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

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import oracle
from tests.support.network import Host
from tests.support.processes import PATIENCE, Daemon
from tests.support.traffic import ASSIGNED, write_gateway

os.environ["OMP_NUM_THREADS"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_CORPUS = os.environ.get("SENSORD_CORPUS")
for name in [name for name in os.environ if name.startswith("SENSORD_") and "CORPUS" not in name]:
    del os.environ[name]
os.environ["SENSORD_QUERY_TIMEOUT"] = str(PATIENCE)


def pytest_collection_modifyitems(items):
    for item in items:
        if "launch" in item.fixturenames:  # The fixture that starts Chromium.
            item.add_marker("browser")


@pytest.fixture(scope="session")
def corpus():
    if not _CORPUS:
        pytest.skip("SENSORD_CORPUS does not name the folder of public captures")
    return Path(_CORPUS)


@pytest.fixture(scope="session")
def access_link(corpus):
    return corpus / "captures/traffic/libtrace-access-link.pcap"


@pytest.fixture(scope="session")
def key_file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("key") / "key").write_text(oracle.KEY.hex())
    return path


@pytest.fixture(scope="session")
def gateway(tmp_path_factory, key_file):
    """A daemon that has replayed 70 and a half IPv4 windows of 1,024 packets, and 8 of IPv6."""
    folder = tmp_path_factory.mktemp("gateway")
    pairs = write_gateway(folder / "gateway.pcap", 70, extra=512, ipv6_windows=8)
    flags = ["--window", 1024, "--key-file", key_file, *ASSIGNED, "--range", "=1+1<b>=32.0.0.0/5"]
    with Daemon(folder / "data", "run", "--pcap", folder / "gateway.pcap", *flags) as daemon:
        daemon.await_state("finished")
        daemon.pairs, daemon.capture = pairs, folder / "gateway.pcap"
        yield daemon


@pytest.fixture
def data_copy(gateway, tmp_path):
    """The gateway's data folder, to change at will."""
    return Path(shutil.copytree(gateway.data_dir, tmp_path / "copy"))


@pytest.fixture
def host():
    try:
        made = Host()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("making a network namespace needs root and iproute2")
    yield made
    made.remove()


@pytest.fixture(scope="session")
def tool():
    def find(name):
        return shutil.which(name) or pytest.skip(f"{name} is not installed")

    return find


@pytest.fixture
def small_disk(tmp_path):
    (path := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=6m", "tmpfs", path]).returncode:
        pytest.skip("mounting a tmpfs needs root")
    yield path
    subprocess.run(["umount", "--lazy", path], check=True)

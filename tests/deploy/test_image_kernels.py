"""A kernel that the image's build misses is compiled at every start: its cache is read-only."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.traffic import ASSIGNED, write_gateway


def kernels_that_python_calls(root):
    kernels, called = set(), set()
    for path in (root / "sensord").rglob("*.py"):
        homes = {}
        for top in ast.parse(path.read_text()).body:
            marks = {ast.unparse(each) for each in getattr(top, "decorator_list", ())}
            if isinstance(top, ast.ImportFrom):
                homes |= {each.name: top.module.rpartition(".")[2] for each in top.names}
            elif "kernel" in marks:
                kernels.add(f"{path.stem}.{top.name}")
            elif "inline" not in marks:
                for node in ast.walk(top):
                    if isinstance(node, ast.Name):
                        called.add(f"{homes.get(node.id, path.stem)}.{node.id}")
                    elif isinstance(node, ast.Attribute):
                        called.add(ast.unparse(node))
    return kernels & called


def cache_files_used(*command):
    """A kernel has one for each set of argument types."""
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1", "PATH": path}
    log = subprocess.check_output(command, env=environment, text=True)
    return set(re.findall(r"data (?:loaded from|saved to) '.*?/([^/']+\.nbc)'", log))


@pytest.fixture(scope="module")
def warmed(pytestconfig):
    return cache_files_used(sys.executable, pytestconfig.rootpath / "deploy/image/warm_kernels.py")


def test_building_the_image_runs_every_kernel(pytestconfig, warmed):
    kernels = kernels_that_python_calls(pytestconfig.rootpath)
    assert len(kernels) > 30
    assert not " ".join(kernels - {name.partition("-")[0] for name in warmed})


def test_everyday_commands_need_no_other_argument_types(tmp_path, warmed):
    write_gateway(capture := tmp_path / "gateway.pcap", 20, ipv6_windows=4)
    for command in (
        ["ingest", capture, "--window", "1024", *ASSIGNED],
        ["top", "links"],
        ["subrange", "--family", "ipv6"],
        ["host", "198.18.0.0/16"],
        ["host", "2001:db8::/32"],
        ["rebuild", "--assigned", "198.18.0.0/16"],
    ):
        used = cache_files_used("sensord", *command, "--data-dir", tmp_path / "data")
        assert used
        assert not used - warmed, command

import os
import subprocess
import sys

from tests.capture.fuzz import fuzz


def test_mutated_input_never_faults():
    assert fuzz(seed=1, rounds=range(500)) == 500


def test_decoders_and_readers_pass_with_bounds_checks(tmp_path, pytestconfig):
    """numba's cache does not know about the switch, so it gets a folder of its own."""
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    tests = ["test_decode.py", "test_files.py", "test_bounds.py::test_mutated_input_never_faults"]
    command = [sys.executable, "-m", "pytest", "-qx", *(f"tests/capture/{test}" for test in tests)]
    done = subprocess.run(
        command, env=checked, cwd=pytestconfig.rootpath, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:]

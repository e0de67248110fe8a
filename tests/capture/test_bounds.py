import os
import subprocess
import sys

import pytest

from tests.capture.fuzz import fuzz


def test_mutated_input_never_faults():
    assert fuzz(seed=1, rounds=range(500)) == 500


@pytest.mark.long  # CI runs it in `make test-bounds`.
def test_the_switch_reaches_the_kernels():
    lie = "Decoder().decode(Frames(np.zeros(4, np.uint8), np.array([[0, 60, 60, 1, 0]])))"
    command = [sys.executable, "-c", f"from sensord.capture.frames.decoder import *; {lie}"]
    done = subprocess.run(command, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}, capture_output=True)
    assert b"IndexError" in done.stderr

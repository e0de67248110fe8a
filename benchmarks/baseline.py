"""What stands in for `pcap2grb` when it is not given: python -m benchmarks.baseline PCAP FOLDER

Plain python-graphblas, with no anonymization, analysis or syncing: `from_coo` for each window,
serialized into tars. It borrows sensord's reader, so that it takes any capture.
"""

import io
import sys
import tarfile
from pathlib import Path

import graphblas as gb
import numpy as np

from benchmarks.workloads import WINDOW, replayed

pending, count = np.empty((0, 2), np.int64), 0
for _, pairs in replayed(Path(sys.argv[1])):
    pending = np.concatenate([pending, pairs])
    if len(pending) >= WINDOW:
        (src, dst), pending = pending[:WINDOW].T, pending[WINDOW:]
        ones = np.ones(WINDOW, np.uint32)
        matrix = gb.Matrix.from_coo(src, dst, ones, nrows=2**32, ncols=2**32, dup_op=gb.binary.plus)
        blob = matrix.ss.serialize("zstd", 1).tobytes()
        matrix.clear()
        info = tarfile.TarInfo(f"{count % 64}.grb")
        info.size = len(blob)
        with tarfile.open(Path(sys.argv[2], f"{count // 64}.tar"), "a") as tar:
            tar.addfile(info, io.BytesIO(blob))
        count += 1

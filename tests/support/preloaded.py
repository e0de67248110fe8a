"""What `warm_start.py` loads once, before it forks."""

import gc
import importlib
import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "NUMPY_MADVISE_HUGEPAGE": "0"}
for name in "cli.main", "cli.jobs.sensor", "ingest.flows.intake", "runner.analyst":
    importlib.import_module(f"sensord.{name}")
importlib.import_module("sensord.kernels.jit").start()
importlib.import_module("sensord.matrix.hypersparse").library()
gc.freeze()

"""A real Dask scheduler and its workers, on loopback."""

import contextlib
import json
import subprocess
import sys

from tests.support.processes import until


@contextlib.contextmanager
def dask_cluster(folder, workers, memory="1GiB", python=sys.executable):
    """Yields the scheduler's address and the workers' processes."""
    dask, file = [python, "-m", "dask"], folder / "scheduler.json"
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    own = ["--nthreads", "1", "--no-nanny", "--memory-limit", memory, "--local-directory", folder]
    commands = [
        [*dask, "scheduler", *common, "--port", "0"],
        *[[*dask, "worker", *common, *own]] * workers,
    ]
    with (folder / "dask.log").open("wb") as log:
        processes = [subprocess.Popen(command, stderr=log, cwd=folder) for command in commands]
    try:
        until(lambda: (folder / "dask.log").read_text().count("Registered to") == workers)
        yield json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()

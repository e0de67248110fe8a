"""Timing whole processes side by side."""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tests.support.processes import Daemon

SENSORD = [sys.executable, "-m", "sensord"]
UNTUNED = [sys.executable, "-m", "benchmarks.untuned"]


@dataclass
class Contender:
    """`{out}` in the command is a folder that is emptied before each run."""

    name: str
    command: Sequence[object]
    cores: int = 1
    seconds: list[float] = field(default_factory=list)

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    def output(self, work: Path) -> Path:
        return work / "".join(filter(str.isalnum, self.name))

    def run(self, work: Path) -> None:
        shutil.rmtree(out := self.output(work), ignore_errors=True)
        out.mkdir()
        command = [str(part).replace("{out}", str(out)) for part in self.command]
        for part in self.command:  # Each time, since a host may evict pages that lie idle.
            for path in [part, *part.rglob("*")] if isinstance(part, Path) else ():
                if path.is_file():
                    _warm(path)
        cores = sorted(os.sched_getaffinity(0))[: self.cores]
        began = time.perf_counter()
        done = subprocess.run(
            command, capture_output=True, preexec_fn=lambda: os.sched_setaffinity(0, cores)
        )
        self.seconds.append(time.perf_counter() - began)
        if done.returncode:
            sys.exit(f"{self.name} failed:\n{done.stderr.decode()[-2000:]}")


def race(contenders: Sequence[Contender], work: Path, runs: int) -> None:
    """In turns, so that a slow minute of the machine is shared by all."""
    for _ in range(runs):
        for contender in contenders:
            contender.run(work)
            print(f"{contender.name}: {contender.seconds[-1]:.2f} s", file=sys.stderr, flush=True)


def _warm(path: Path) -> None:
    """Bring a file into the page cache."""
    with path.open("rb", buffering=0) as file:
        while file.read(1 << 24):
            pass


def milliseconds(daemon: Daemon, route: str) -> float:
    began = time.perf_counter()
    daemon.http.get(route).raise_for_status()
    return 1000 * (time.perf_counter() - began)


def size(folder: Path, pattern: str) -> int:
    return sum(path.stat().st_size for path in folder.rglob(pattern))

"""Running sensord as its users do."""

import contextlib
import functools
import io
import json
import os
import re
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from unittest import mock

import httpx
import psutil
import typer.main
from prometheus_client.parser import text_string_to_metric_families

from sensord.cli.main import main
from tests.support import warm_start

# Seconds. It is there to end a hang, and so is far more than the busiest machine needs.
PATIENCE = int(os.environ.get("PATIENCE", 600))
SENSORD = [sys.executable, "-m", "sensord"]

# typer would build every command anew for each `call`, which takes longer than most of them do.
typer.main.get_command = functools.cache(typer.main.get_command)


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, status, *words):
        """One clear line, the right status, and no traceback."""
        assert self.status == status, self.err
        (line,) = [line for line in self.err.splitlines() if "error" in line.lower()]
        assert all(str(word) in line for word in words), line
        assert "Traceback" not in self.err


def run(*arguments, prefix=(), **options):
    if not prefix and set(options) <= {"input"}:
        status, out, err = warm_start.run(
            [*map(str, arguments)], options.get("input", b""), PATIENCE
        )
        return Result(status, out.decode(), err.decode())
    done = subprocess.run(
        [*prefix, *SENSORD, *map(str, arguments)], capture_output=True, timeout=PATIENCE, **options
    )
    return Result(done.returncode, done.stdout.decode(), done.stderr.decode())


def ingest(data_dir, *arguments, **options):
    result = run("ingest", *arguments, "--data-dir", data_dir, **options)
    assert result.status == 0, result.err
    return result


def call(*arguments):
    """A command that only reads, run in this process to spare the start-up."""
    out, err = io.TextIOWrapper(io.BytesIO(), write_through=True), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["sensord", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            return Result(stop.code or 0, out.buffer.getvalue().decode(), err.getvalue())
    raise AssertionError("a command always exits")


def ask(data_dir, *arguments):
    return call(*arguments, "--data-dir", data_dir, "--json").json


def until(condition):
    """It asks ever less often, so that waiting leaves the cores to what is waited for."""
    began = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - began
        assert waited < PATIENCE, "it never came true"
        time.sleep(min(0.05 + waited / 10, 0.5))
    return result


def alive(processes):
    def running(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if running(process)]


class Background:
    def __init__(self, data_dir, *arguments, prefix=(), program=SENSORD, **options):
        self.data_dir, self.log_path = data_dir, data_dir.with_name(f"{data_dir.name}.log")
        command = [*prefix, *program, *map(str, arguments), "--data-dir", str(data_dir)]
        with self.log_path.open("wb") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self.log_path.read_text()

    def children(self, role=""):
        found = []
        for child in psutil.Process(self.process.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if role in " ".join(child.cmdline()):
                    found.append(child)
        return found

    def status(self):
        """Through the data folder, so that it works across network namespaces too."""
        assert self.process.poll() is None, self.log
        result = call("status", "--json", "--data-dir", self.data_dir)
        return {"state": None, "packets": {"seen": 0}} if result.status else result.json

    def await_state(self, state):
        until(lambda: self.status()["state"] == state)
        return self.status()

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(PATIENCE)


class Daemon(Background):
    def __init__(self, data_dir, *arguments, listen="127.0.0.1:0", **options):
        super().__init__(data_dir, *arguments, "--listen", listen, **options)
        until(lambda: "serving on" in self.log or self.process.poll() is not None)
        found = re.search(r"serving on (https?)://\S+:(\d+)/", self.log)
        assert found, self.log
        self.port = int(found[2])
        self.url = f"{found[1]}://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=PATIENCE, trust_env=False)

    def __exit__(self, *_):
        self.http.close()
        super().__exit__()

    def bearer(self, role):
        return {"Authorization": f"Bearer {(self.data_dir / f'{role}.token').read_text().strip()}"}

    def get(self, route, role=None, **parameters):
        response = self.http.get(route, params=parameters, headers=role and self.bearer(role))
        assert response.status_code == 200, response.text
        return response.json()

    def metrics(self):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        return {
            (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
            for family in families
            for sample in family.samples
        }

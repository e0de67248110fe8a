"""python -m benchmarks.service memory|flood|questions|latency|live|ring|fanout|flash|fastnetmon... [--gateway PCAP]

The sensor as a service. `live`, `ring`, `fanout`, `flash` and `fastnetmon` need root.
"""

import argparse
import collections
import concurrent.futures
import contextlib
import itertools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks import fastnetmon, sender, workloads
from benchmarks.timing import SENSORD, UNTUNED, milliseconds
from sensord.store.status import heartbeat
from sensord.traffic.family import Family
from tests.support import scenes
from tests.support.frames import pairs_pcap
from tests.support.network import Host
from tests.support.processes import Background, Daemon, ask, ingest
from tests.support.traffic import gateway_pairs

ASSIGNED = "--assigned", "129.0.0.0/11,198.18.0.0/15"
WORST_QUESTIONS = [
    *("rates?step=6", "rates?step=1", "rates?step=6&direction=in&typo=1", "status", "focus"),
    *("subrange", "top/sources?limit=10000", "top/destinations?limit=10000", "top/links", "matrix"),
    *("host?anonymized=0.0.0.0/1&step=24&limit=10000", "aggregates?limit=10000", "calibration"),
    *("trend", "scaling", "roc", "alerts?limit=10000", "alerts/1", "archives?limit=10000"),
    *("archives/000000000000.tar", "mutes"),
]


def memory(work: Path, gateway: Path) -> None:
    """The daemon, fed the capture ten times over through a pipe."""
    peaks = collections.defaultdict(int)

    def chunks() -> Iterable[bytes]:
        nonlocal current
        for number in range(10):
            current = number
            with gateway.open("rb") as file:
                file.seek(24 * bool(current))
                yield from iter(lambda: file.read(1 << 20), b"")

    current = 0
    with Daemon(work / "memory", "run", "--pcap", "-", *ASSIGNED, stdin=subprocess.PIPE) as daemon:
        _feed(daemon, chunks())
        while (status := daemon.get("/v1/status"))["state"] != "finished":
            daemon.http.get("/metrics")
            peaks[current] = max(peaks[current], _pss(daemon))
            time.sleep(0.2)
    print(
        f"memory: {status['packets']['seen']:,} packets; peak MiB in each pass:",
        [p >> 20 for p in peaks.values()],
    )


def flood(work: Path, _: Path) -> None:
    with Background(work / "flood", "ingest", "-", stdin=subprocess.PIPE) as job:
        began, peak = time.monotonic(), 0
        _feed(job, workloads.encode(workloads.scatter(27)))
        while job.process.poll() is None:
            peak = max(peak, _pss(job))
            time.sleep(0.05)
    print(
        f"flood: exit {job.process.returncode} after {time.monotonic() - began:.0f} s, peak {peak >> 20} MiB"
    )
    for level in range(17, 28):
        windows = ask(job.data_dir, "aggregates", "--window", 1 << level, "--limit", 2000)[
            "windows"
        ]
        print(
            f"  2^{level}:", collections.Counter(w["not_computed"] or "computed" for w in windows)
        )


def questions(work: Path, _: Path) -> None:
    """Every route is asked for its worst span by several readers, during a spoofed flood."""
    folder, done = work / "questions", threading.Event()
    days = np.linspace(-35 * 86400, 0, 1 << 16)
    sparse = pairs_pcap(gateway_pairs(64)[0], seconds=workloads.EPOCH + days)
    ingest(folder, "-", *ASSIGNED, input=sparse)
    outcomes: collections.Counter[tuple[str, object]] = collections.Counter()
    waits: dict[str, list[float]] = {"/healthz": [], "/readyz": [], "/metrics": []}

    def read(first: int, patience: float) -> None:
        for route in itertools.islice(itertools.cycle(WORST_QUESTIONS), first, None):
            if done.is_set():
                return
            try:
                with daemon.http.stream("GET", f"/v1/{route}", timeout=patience) as answer:
                    collections.deque(answer.iter_raw(), 0)
                outcomes[route, answer.status_code] += 1
            except httpx.TimeoutException:
                outcomes[route, "left"] += 1

    flags = "--pcap", "-", "--memory", "1GiB", "--query-timeout", "30s", *ASSIGNED
    readers = concurrent.futures.ThreadPoolExecutor(8)
    with Daemon(folder, "run", *flags, stdin=subprocess.PIPE) as daemon, readers:
        daemon.metrics()  # The service has started.
        for number in range(8):  # Half of them give up after a second.
            readers.submit(read, 2 * number, 1 if number % 2 else 120)
        _feed(daemon, workloads.encode(workloads.scatter(25)))
        peak = 0
        while daemon.status()["state"] != "finished":
            peak = max(peak, _pss(daemon))
            for route, taken in waits.items():
                began = time.monotonic()
                daemon.http.get(route)
                taken.append(1000 * (time.monotonic() - began))
        done.set()
    print(f"questions: peak {peak >> 20} MiB under --memory 1GiB")
    for route, taken in waits.items():
        print(f"  {route}: median and worst ms", np.percentile(taken, [50, 100]).round())
    for route in dict.fromkeys(WORST_QUESTIONS):
        print(f"  {route}:", {how: n for (asked, how), n in outcomes.items() if asked == route})


def latency(work: Path, gateway: Path) -> None:
    times = {"/metrics": [], "/v1/focus": []}
    with Daemon(work / "latency", "run", "--pcap", *[gateway] * 3, "--again", *ASSIGNED) as daemon:
        while daemon.get("/v1/status")["state"] != "finished":
            for route, taken in times.items():
                taken.append(milliseconds(daemon, route))
                time.sleep(0.03)
    for route, taken in times.items():
        print(
            f"latency: {route}, {len(taken)} requests: median and p99 ms",
            np.percentile(taken, [50, 99]).round(),
        )


@contextlib.contextmanager
def _watching(
    folder: Path, *flags: object, program: list[str] = SENSORD
) -> Iterator[tuple[Background, Callable[[int], int]]]:
    """A sensor, and a function that sends to it for some seconds and returns how many packets."""
    with contextlib.ExitStack() as stack:
        stack.callback((host := Host()).remove)
        host.plug()
        command = folder, "run", "--interface", "tap", *ASSIGNED, *flags
        sensor = stack.enter_context(Background(*command, prefix=host.prefix, program=program))
        sensor.await_state("capturing")

        def send(seconds: int) -> int:
            done = host.run(sys.executable, "-m", "benchmarks.sender", "wire", seconds)
            return int(done.stdout.split()[0])

        send(3)  # Loads what the first windows need.
        time.sleep(3)
        yield sensor, send
        sensor.stop()
    print(ask(folder, "status")["packets"])


def fanout(work: Path, _: Path) -> None:
    """The capture thread at full stretch: on a backlog that came while the sensor was stopped."""
    for name, count, program in (
        ("one socket", 1, SENSORD),
        ("two sockets", 2, SENSORD),
        ("one socket through libpcap", 1, [*UNTUNED, "packet_ring"]),
    ):
        flags = "--fanout", count, "--buffer-size", "1GiB", "--ring-size", "256MiB"
        with _watching(folder := work / name, *flags, program=program) as (sensor, send):
            before = heartbeat.read(folder / "heartbeat").stage_seconds["capture"]
            sensor.process.send_signal(signal.SIGSTOP)
            sent = send(6)
            sensor.process.send_signal(signal.SIGCONT)
            time.sleep(3)
            spent = heartbeat.read(folder / "heartbeat").stage_seconds["capture"] - before
        print(f"{name}: {spent / sent * 1e9:.0f} ns a packet in the capture thread")


def live(work: Path, _: Path) -> None:
    """CPU time a packet on an interface, and for the same packets at the same pace from a file."""
    seconds = 30
    with _watching(work / "live") as (sensor, send):
        time.sleep(4)
        before = _cpu_seconds(sensor)
        time.sleep(15)
        print(f"idle: {(_cpu_seconds(sensor) - before).sum() / 15:.2%} of a core")
        before, sent = _cpu_seconds(sensor), send(seconds)
        time.sleep(1)
        costs = (_cpu_seconds(sensor) - before) / sent * 1e9
    print(f"live: {sent / seconds:,.0f} a second")
    print(f"live: {costs.sum():.0f} ns a packet; by process, {costs.round().tolist()}")

    pairs, spent = sender.pairs(), []
    for count in sent // 10, sent + sent // 10:  # The difference leaves out the start.
        batches = [(Family.IPV4, pairs)] * round(count / len(pairs))
        frames = workloads.encode(batches, microseconds=round(1e6 * seconds / sent))
        path = workloads.write(work / "same.pcap", frames)
        command = [*SENSORD, "ingest", path, *ASSIGNED, "--data-dir", work / f"file{count}"]
        began = sum(os.times()[2:4])
        subprocess.run(command, check=True, capture_output=True)
        spent.append((sum(os.times()[2:4]) - began, len(batches) * len(pairs)))
    cpu, packets = np.diff(spent, axis=0)[0]
    print(f"file: {cpu / packets * 1e9:.0f} ns; live is {costs.sum() * packets / cpu / 1e9:.2f}x")


def ring(work: Path, _: Path) -> None:
    """CPU time a packet, with frames read in place and through libpcap's copies, in turns."""
    programs = {"in place": SENSORD, "libpcap": [*UNTUNED, "packet_ring"]}
    costs: dict[str, list[float]] = {name: [] for name in programs}
    for run, (name, program) in itertools.product(range(3), programs.items()):
        with _watching(work / f"{name}{run}", program=program) as (sensor, send):
            before, sent = _cpu_seconds(sensor), send(10)
            time.sleep(1)
            costs[name].append((_cpu_seconds(sensor) - before).sum() / sent * 1e9)
    for name, found in costs.items():
        print(f"{name}: median, least and most ns a packet", np.percentile(found, [50, 0, 100]))


def flash(work: Path, _: Path) -> None:
    """What reaches the device under an ext4 of its own, journal included, for ten minutes."""
    rates = 0, 3, 500
    with concurrent.futures.ProcessPoolExecutor(len(rates)) as pool:
        print(*pool.map(_written, [work / f"flash{rate}" for rate in rates], rates), sep="\n")


def _written(folder: Path, rate: int, seconds: int = 600) -> str:
    image, capture = folder.with_suffix(".img"), folder.with_suffix(".pcap")
    rows = scenes.office(seconds, 300)
    kept = np.random.default_rng(0).choice(len(rows), rate * seconds, replace=False)
    capture.write_bytes(scenes.capture(scenes.together(rows[kept])))
    options = "lazy_itable_init=0,lazy_journal_init=0"
    subprocess.run(["mkfs.ext4", "-q", "-b4096", "-E", options, image, "2G"], check=True)
    folder.mkdir()
    with contextlib.ExitStack() as stack:
        subprocess.run(["mount", "-o", "loop", image, folder], check=True)
        stack.callback(subprocess.run, ["umount", folder], check=True)
        stack.callback((host := Host()).remove)
        host.plug()
        host.own("198.18.0.0/15", "32.0.0.0/3", "64.0.0.0/4")
        number = folder.stat().st_dev
        counters = Path(f"/sys/dev/block/{os.major(number)}:{os.minor(number)}/stat")
        command = folder / "data", "run", "--interface", "tap", *ASSIGNED, "--arming", "10s"
        sensor = stack.enter_context(Background(*command, prefix=host.prefix))
        sensor.await_state("capturing")
        time.sleep(40)  # Until what it wrote at its start has been flushed.
        before, player = int(counters.read_text().split()[6]), host.play(capture)
        time.sleep(seconds)
        sectors = int(counters.read_text().split()[6]) - before
        player.wait()
        sensor.stop()
    return f"flash: {rate} packets a second: {sectors * 512 * 86400 / seconds / 1e6:,.0f} MB a day"


def _feed(job: Background, chunks: Iterable[bytes]) -> None:
    def write() -> None:
        with job.process.stdin as pipe:
            pipe.writelines(chunks)

    threading.Thread(target=write, daemon=True).start()


def _processes(job: Background) -> list[psutil.Process]:
    return [psutil.Process(job.process.pid), *job.children()]


def _pss(job: Background) -> int:
    with contextlib.suppress(psutil.Error):
        return sum(process.memory_full_info().pss for process in _processes(job))
    return 0


def _cpu_seconds(job: Background) -> np.ndarray:
    return np.array([sum(process.cpu_times()[:2]) for process in _processes(job)])


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (memory, flood, questions, latency, live, ring, fanout, flash)
    }
    parts["fastnetmon"] = lambda work, _: fastnetmon.race(
        work, options.fastnetmon, options.fastnetmon_conf, options.runs
    )
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--fastnetmon", type=Path, default=shutil.which("fastnetmon"))
    parser.add_argument("--fastnetmon-conf", type=Path, default=Path("/etc/fastnetmon.conf"))
    parser.add_argument("--runs", type=int, default=3, help="of the race with FastNetMon")
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument(
        "--gateway", type=Path, help="a classic pcap; default: 2^26 generated packets"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="sensord-bench-") as name:
        if not options.gateway and {"memory", "latency"} & set(options.parts):
            options.gateway = workloads.write(
                Path(name, "gateway.pcap"), workloads.encode(workloads.gateway(26))
            )
        for part in options.parts:
            parts[part](Path(name), options.gateway)

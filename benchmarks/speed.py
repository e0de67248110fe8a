"""make bench [ARGS="--peer PCAP2GRB --peer-key KEY --gateway PCAP --scatter PCAP ..."]"""

import argparse
import compileall
import functools
import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import sensord
from benchmarks import workloads
from benchmarks.markdown import print_table
from benchmarks.timing import SENSORD, UNTUNED, Contender, race, size
from sensord.store.folder import DataFolder
from sensord.store.status import heartbeat

PARTS = ("gateway", "scatter", "formats", "tuned", "start", "image")


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--peer", type=Path, help="the pcap2grb binary")
    parser.add_argument("--peer-key", type=Path, help="a cryptopANT AES key file, for its -a")
    parser.add_argument("--peer-analysis", help="a command that sums and analyses the tars in {}")
    parser.add_argument("--gateway", type=Path, help="any capture; default: 2^26 generated packets")
    parser.add_argument("--assigned", default="129.0.0.0/11,198.18.0.0/15", help="its site")
    parser.add_argument("--scatter", type=Path, help="default: 2^24 generated packets")
    parser.add_argument("--earlier", help="the `sensord` of another version, to take turns with")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="sensord-bench-") as name:
        bench = Bench(options, Path(name))
        for part in options.only:
            getattr(bench, part)()


class Bench:
    def __init__(self, options: argparse.Namespace, work: Path) -> None:
        self._options, self._work = options, work
        compileall.compile_dir(Path(sensord.__file__).parent, quiet=1)  # As installing it does.
        self._small = self._write("small.pcapng", workloads.gateway(18), pcapng=True)
        small_pcap = self._write("small.pcap", workloads.gateway(17))
        (warming := self._ours("warming the kernel cache", self._small, small_pcap)).run(work)
        Contender("and of analyze", [*SENSORD, "analyze", warming.output(work)]).run(work)

    def gateway(self) -> None:
        capture, work = self._gateway, self._work
        plain = self._ours("sensord --no-analysis", capture, "--no-analysis")
        whole = self._ours("sensord", capture)
        two = self._ours("sensord, two cores", capture, cores=2)
        peers, earlier = self._peers(capture), self._earlier(plain, whole)
        self._race("gateway", [plain, whole, two, *peers, *earlier], against=peers + earlier)
        print(f"Two cores against one: {whole.median / two.median:.2f}x")
        folder, packets = whole.output(work), self._packets(whole)
        stages = heartbeat.read(folder / "heartbeat").stage_seconds
        stages["analysis"] = _ledger(folder)["analysis_ns"] / 1e9
        print_table(
            ["Stage", "ns a packet"], [(n, f"{s / packets * 1e9:.0f}") for n, s in stages.items()]
        )

        ledger = _ledger(two.output(work))
        total, tasks = ledger["analysis_ns"], ledger["analysis_ns:tasks"]
        adding = ledger["analysis_ns:reading_ahead"]
        print(
            f"Of analysis on two cores: {(total - tasks - adding) / total:.0%} in the stages' thread,",
            f"{adding / total:.0%} in the one that adds, {tasks / total:.0%} for any thread",
        )

        export = ["export", "--format", "summaries", "--data-dir", folder]
        compact = len(subprocess.check_output([*SENSORD, *export]))
        tars = size(folder, "*.tar")
        print(
            f"Archive: {tars:,} bytes, against",
            {p.name: size(p.output(work), "*.tar") for p in peers},
        )
        print(f"Catalog: {size(folder, 'catalog*') / tars:.2%} of the archive")
        print(f"Compact export: {8 * compact / packets:.4f} bits a packet")

        summing = [Contender("sensord analyze", [*SENSORD, "analyze", folder / "archive"])]
        if template := self._options.peer_analysis:
            command = shlex.split(template.replace("{}", str(folder / "archive")))
            summing.append(Contender("the peer's analysis", command))
        self._race("stored archives", summing, against=summing[1:], packets=packets)

    def scatter(self) -> None:
        capture = self._options.scatter or self._write("scatter.pcap", workloads.scatter(24))
        plain, peers = (
            self._ours("sensord --no-analysis", capture, "--no-analysis"),
            self._peers(capture),
        )
        self._race("scatter", [plain, *peers], against=peers)
        print(
            "Archive bytes:",
            {each.name: size(each.output(self._work), "*.tar") for each in (plain, *peers)},
        )

    def formats(self) -> None:
        """The start of the gateway capture, in other forms and under a long list of ranges."""
        start = self._start_of_gateway
        networks = np.random.default_rng(1).choice(1 << 24, 100_000, replace=False).tolist()
        lines = (f"{n >> 16}.{n >> 8 & 255}.{n & 255}.0/24\n" for n in networks)
        (listed := self._work / "prefixes.txt").write_text("".join(lines))
        pcap, quick = self._write("a.pcap", start(1 << 25)), "--no-analysis"
        pcapng = self._write("a.pcapng", start(1 << 25), pcapng=True)
        dual = self._write("dual.pcap", workloads.dual_stack(start(1 << 25)))
        tagged = self._write("tagged.pcap", start(1 << 25), tagged=True)
        base = self._ours("pcap", pcap, quick)
        others = [
            self._ours("pcapng", pcapng, quick),
            self._ours("one third IPv6", dual, quick),
            self._ours("VLAN tags", tagged, quick),
            self._ours("100,000 prefixes", pcap, quick, "--range", f"many={listed}"),
        ]
        self._race("forms of input, --no-analysis", [base, *others], against=[base])
        for path in pcap, pcapng, dual, tagged:
            path.unlink()

        large = self._ours(
            "1,500-byte frames", self._write("b.pcap", start(1 << 22), frame=1500), quick
        )
        self._race("full frames, --no-analysis", [large], against=[])
        print(f"{self._packets(large) * 1500 * 8 / large.median / 1e9:.1f} Gbit/s")

    def tuned(self) -> None:
        """Whole commands, with and without each tuned form. `benchmarks.service` has the ring."""
        for form, power, flags in ("hashing", 25, ["--no-analysis"]), ("table_one", 22, []):
            capture = self._write("tuned.pcap", self._start_of_gateway(1 << power))
            ours = self._ours("sensord", capture, *flags)
            without = Contender(f"without {form}", [*UNTUNED, form, *ours.command[len(SENSORD) :]])
            self._race(" ".join(["ingest", *flags]), [ours, without], against=[without])

    def start(self) -> None:
        cold = ["env", "NUMBA_CACHE_DIR={out}/cache", *SENSORD, "ingest", self._small]
        contenders = [
            Contender("sensord --help", [Path(sys.executable).with_name("sensord"), "--help"]),
            self._ours("first start, warm cache", self._small, cores=2),
            Contender("first start, cold cache", [*cold, "--data-dir", "{out}/data"], cores=2),
        ]
        contenders += self._earlier(contenders[1])
        race(contenders, self._work, self._options.runs)
        print_table(["Start", "Seconds (range)"], [(c.name, _spread(c)) for c in contenders])

    def image(self) -> None:
        """Kernels for any processor, as the Dockerfile makes them."""
        native = self._ours("kernels for this machine", self._gateway)
        generic = Contender(
            "the image's kernels",
            ["env", "NUMBA_CPU_NAME=generic", "NUMBA_CPU_FEATURES=", *native.command],
        )
        Contender("compiling them", generic.command).run(self._work)
        self._race("with analysis", [native, generic], against=[native])

    @functools.cached_property
    def _gateway(self) -> Path:
        return self._options.gateway or self._write("gateway.pcap", workloads.gateway(26))

    def _start_of_gateway(self, packets: int) -> workloads.Batches:
        for family, pairs in workloads.replayed(self._gateway):
            if packets <= 0:
                return
            yield family, pairs
            packets -= len(pairs)

    def _write(self, name: str, batches: workloads.Batches, **form: int) -> Path:
        path = workloads.write(self._work / name, workloads.encode(batches, **form))
        os.sync()  # Or the first contender's syncs would wait for it.
        return path

    def _ours(self, name: str, *arguments: object, cores: int = 1) -> Contender:
        site = "--assigned", self._options.assigned
        return Contender(
            name, [*SENSORD, "ingest", *arguments, *site, "--data-dir", "{out}"], cores
        )

    def _earlier(self, *ours: Contender) -> list[Contender]:
        program = self._options.earlier
        return [
            Contender(f"earlier {each.name}", [program, *each.command[len(SENSORD) :]], each.cores)
            for each in ours
            if program
        ]

    def _peers(self, capture: Path) -> list[Contender]:
        peer, key = self._options.peer, self._options.peer_key
        if not peer:
            command = [sys.executable, "-m", "benchmarks.baseline", capture, "{out}"]
            return [Contender("plain python-graphblas", command)]
        command = [peer, "-i", capture, "-o", "{out}"]
        contenders = [Contender("pcap2grb", command)]
        if key:
            contenders.insert(0, Contender("pcap2grb -a", [*command, "-a", key]))
        return contenders

    def _packets(self, contender: Contender) -> int:
        command = [*SENSORD, "status", "--json", "--data-dir", contender.output(self._work)]
        return json.loads(subprocess.check_output(command))["packets"]["seen"]

    def _race(
        self, title: str, contenders: list[Contender], against: list[Contender], packets: int = 0
    ) -> None:
        race(contenders, self._work, self._options.runs)
        packets = packets or self._packets(contenders[0])
        print_table(
            [
                f"{title}, {packets:,} packets",
                "Seconds (range)",
                "Mpps",
                *(f"vs {a.name}" for a in against),
            ],
            [
                (
                    each.name,
                    _spread(each),
                    f"{packets / each.median / 1e6:.2f}",
                    *(f"{other.median / each.median:.2f}x" for other in against),
                )
                for each in contenders
            ],
        )


def _spread(each: Contender) -> str:
    return f"{each.median:.1f} ({min(each.seconds):.1f}–{max(each.seconds):.1f})"


def _ledger(folder: Path) -> dict[str, int]:
    with DataFolder(folder).catalog() as catalog:
        return catalog.ledger.counters()


if __name__ == "__main__":
    main()

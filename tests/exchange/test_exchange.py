"""Archives in and out."""

import csv
import io
import random
import struct
import tarfile
from collections import Counter

import graphblas as gb
import numpy as np
import pytest
import scipy.io
import zstandard

import sensord
from tests.support import oracle
from tests.support.frames import number
from tests.support.processes import ask, call, ingest, run
from tests.support.traffic import gateway_pairs

PAIRS = gateway_pairs(4)[0][:4000]


def blob(pairs, swap=False):
    pairs = np.asarray(pairs).astype(np.uint32)
    return (
        oracle.matrix(pairs.byteswap() if swap else pairs)
        .dup("UINT32")
        .ss.serialize("zstd")
        .tobytes()
    )


def write_tar(path, blobs, name="{}.grb"):
    with tarfile.open(path, "w") as tar:
        for at, content in enumerate(blobs):
            info = tarfile.TarInfo(name.format(at))
            info.size = len(content)
            tar.addfile(info, io.BytesIO(content))
    return path


def exported(folder, *flags):
    header, *lines = call(
        "export", "--format", "tsv", "--data-dir", folder, *flags
    ).out.splitlines()
    assert header == "source\tdestination\tpackets"
    return Counter({(number(src), number(dst)): int(n) for src, dst, n in map(str.split, lines)})


def anonymized(pairs):
    return Counter(tuple(map(oracle.anonymized, pair)) for pair in pairs.tolist())


def test_the_papers_archives_import_to_the_matrix_of_their_capture(
    corpus, access_link, tmp_path, key_file
):
    ingest(tmp_path / "ingested", access_link, "--key-file", key_file, "--no-analysis")
    for order, flags in ("big", ()), ("little", ()), ("little", ("--assigned", "172.141.0.0/16")):
        folder = tmp_path / f"{order}{len(flags)}"
        result = run(
            "import",
            corpus / f"archives/{order}-endian",
            "--raw",
            "--key-file",
            key_file,
            "--data-dir",
            folder,
            *flags,
        )
        assert (result.status, f"{order}-endian" in result.out) == (0, True)
        assert exported(folder) == exported(tmp_path / "ingested")
    assert len(ask(folder, "aggregates", "--window", 2000)["windows"]) == 5


def test_tars_and_lone_blobs_import_once(tmp_path, key_file):
    tar = write_tar(
        tmp_path / "a.tar", [blob(PAIRS[at : at + 1000], swap=True) for at in (0, 1000, 2000)]
    )
    (lone := tmp_path / "b.grb").write_bytes(blob(PAIRS[3000:3900], swap=True))
    for _ in range(2):
        result = run(
            "import", tar, lone, "--raw", "--key-file", key_file, "--data-dir", tmp_path / "data"
        )
        assert result.status == 0, result.err
    assert exported(tmp_path / "data") == anonymized(PAIRS[:3900])
    assert [window["partial"] for window in oracle.listed_windows(tmp_path / "data")] == [
        False
    ] * 3 + [True]


def test_a_raw_import_obeys_exclusions_and_refuses_mixed_byte_orders(tmp_path, key_file):
    tars = [write_tar(tmp_path / f"{swap}.tar", [blob(PAIRS, swap)]) for swap in (False, True)]
    flags = (
        "--raw",
        "--key-file",
        key_file,
        "--data-dir",
        tmp_path / "data",
        "--exclude",
        "32.0.0.0/4",
    )
    run("import", *tars, *flags).refused(2, "little-endian", "big-endian")
    assert run("import", tars[1], *flags).status == 0
    kept = PAIRS[(PAIRS >> 28 != 2).all(axis=1)]
    assert exported(tmp_path / "data") == anonymized(kept)
    assert ask(tmp_path / "data", "status")["packets"]["skipped"] == {
        "excluded": len(PAIRS) - len(kept)
    }


def test_weak_evidence_asks_for_the_byte_order(tmp_path):
    tar = write_tar(
        tmp_path / "a.tar", [blob(np.random.default_rng(1).integers(0, 2**32, (500, 2)))]
    )
    run("import", tar, "--raw", "--data-dir", tmp_path / "data", input=b"").refused(
        2, "--byte-order"
    )


def test_a_foreign_key_stays_apart_and_takes_ranges_from_diagonal_tars(
    gateway, data_copy, tmp_path
):
    tar = write_tar(tmp_path / "a.tar", [blob(PAIRS[:2000]), blob(PAIRS[2000:])])
    run("import", tar, "--data-dir", data_copy).refused(2, "different keys")
    site = np.arange(number("198.18.0.0"), number("198.20.0.0"))
    diagonals = write_tar(tmp_path / "ranges.tar", [blob(np.stack([site, site], axis=1))])
    flags = "--range-tar", f"assigned={diagonals}", "--range", "lan=10.0.0.0/8"
    folder = tmp_path / "foreign"
    assert run("import", tar, "--data-dir", folder, *flags).status == 0
    assert exported(folder) == Counter(map(tuple, PAIRS.tolist()))
    assert ask(folder, "focus")["verdict"] == "focused"
    assert (
        ask(folder, "subrange", "--src", "assigned")["quantities"]["valid_packets"]
        == np.isin(PAIRS[:, 0], site).sum()
    )
    assert not (folder / "key").exists()
    run("ingest", gateway.capture, "--data-dir", folder).refused(2, "different keys")
    run("analyze", folder / "archive", data_copy / "archive").refused(2, "different keys")


def test_hostile_tars_do_no_harm(tmp_path):
    rng, good = random.Random(1), blob(PAIRS[:1000])
    flipped = [bytearray(good) for _ in range(6)]
    for content in flipped:
        content[rng.randrange(8, 160)] ^= 0x40
    huge = gb.Matrix("UINT32", 1 << 20, 1 << 20)
    huge[:, :] = 1
    negative = gb.Matrix.from_coo([1], [2], [-5], nrows=2**32, ncols=2**32)
    bad = [
        b"junk",
        *(
            each.ss.serialize().tobytes()
            for each in (huge, negative, oracle.matrix([(1, 2)], "ipv6"))
        ),
    ]
    tar = write_tar(
        tmp_path / "a.tar", [good, *bad, *map(bytes, flipped), good], name="../../escaped{}.grb"
    )
    result = run(
        "import",
        tar,
        "--byte-order",
        "big",
        "--data-dir",
        tmp_path / "deep/down/data",
        cwd=tmp_path,
    )
    assert (result.status, "Traceback" in result.err) == (3, False)
    assert all(f"escaped{at}.grb" in result.err for at in range(1, 5))
    stored = oracle.digests(tmp_path / "deep/down/data")
    assert stored[0] == stored[-1] and len(stored) >= 2
    assert not list(tmp_path.parent.parent.rglob("escaped*"))


def test_a_blob_of_graphblas_10_is_refused_by_its_version(tmp_path):
    content = blob(PAIRS)
    content = content[:8] + struct.pack("<2i", 0x1007, 10_005_001) + content[16:]
    tar = write_tar(tmp_path / "a.tar", [content])
    run("import", tar, "--data-dir", tmp_path / "data").refused(1, "GraphBLAS 10.5", "version 9")


@pytest.mark.parametrize(
    ("kind", "name", "words"),
    [("summaries", "s.csv", "ZSTD"), ("summaries", "s.csv.zst", ""), ("tsv", "m.gz", "plain text")],
)
def test_an_export_says_when_it_is_not_what_its_name_suggests(kind, name, words, gateway, tmp_path):
    said = call(
        "export", "--format", kind, "-o", tmp_path / name, "--data-dir", gateway.data_dir
    ).err
    assert words in said and bool(words) == bool(said)


def test_export_formats(gateway, tmp_path):
    stored, folder = (
        oracle.entries(oracle.stored_windows(gateway.data_dir)),
        ("--data-dir", gateway.data_dir),
    )
    assert exported(gateway.data_dir) == stored
    assert exported(gateway.data_dir, "--family", "ipv6").total() == 8192
    assert (
        exported(gateway.data_dir, "--src", "assigned").total()
        == (gateway.pairs[:, 0] >> 24 == 198).sum()
    )

    market = scipy.io.mmread(io.StringIO(call("export", "--format", "mtx", *folder).out))
    assert dict(zip(zip(market.row, market.col, strict=True), market.data, strict=True)) == stored

    assert call("export", "--format", "tar", "-o", tmp_path / "archive", *folder).status == 0
    swapped = {
        tuple(np.array(link, np.uint32).byteswap().tolist()): n for link, n in stored.items()
    }
    assert oracle.entries(oracle.stored_windows(tmp_path)) == swapped

    assert (
        call("export", "--format", "summaries", "-o", tmp_path / "all.csv.zst", *folder).status == 0
    )
    rows = list(csv.DictReader(zstandard.open(tmp_path / "all.csv.zst", "rt")))
    (top,) = [row for row in rows if (row["window"], row["src"]) == ("65536", "all")]
    expected = oracle.quantities(oracle.matrix(gateway.pairs[:65536]))
    assert {name: int(top[name]) for name in expected} == expected


def test_the_python_interface(gateway, data_copy):
    archive = sensord.open_archive(gateway.data_dir / "archive")
    windows = list(archive.windows())
    assert [window.partial for window in windows] == [False] * 70 + [True]
    assert sensord.quantities(windows[3].matrix()) == oracle.quantities(
        oracle.matrix(gateway.pairs[3072:4096])
    )
    total = archive.total(start=windows[10].start, end=windows[19].end)
    assert sensord.quantities(total) == oracle.quantities(oracle.matrix(gateway.pairs[10240:20480]))
    assert 1 < sensord.fit(archive.total(), "source_packets").alpha < 4
    assert sensord.open_archive(gateway.data_dir, family="ipv6").total().shape == (2**60, 2**60)
    (data_copy / "archive/000000000064.tar").unlink()
    with pytest.raises(sensord.SensordError, match="missing"):
        sensord.open_archive(data_copy).total()

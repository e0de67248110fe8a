"""Independent answers: the paper's formulas in plain python-graphblas, and yacryptopan."""

import functools
import ipaddress
import json
import tarfile
from collections import Counter

import graphblas as gb
import numpy as np
from yacryptopan import CryptoPAn

KEY = bytes(range(32))
BITS = {"ipv4": 32, "ipv6": 60}
DEFAULT_RANGES = {
    "nonroutable": "10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 fc00::/7 fe80::/10",
    "bogon": "100.64.0.0/10 198.18.0.0/15 169.254.0.0/16 192.0.0.0/24 192.0.2.0/24 192.88.99.0/24 "
    "198.51.100.0/24 203.0.113.0/24 233.252.0.0/24 ::/0 2001:db8::/32",
    "other": "0.0.0.0/0 2000::/3 ff00::/8",
}


def address(index, family):
    index = int(index)
    return ipaddress.IPv4Address(index) if family == "ipv4" else ipaddress.IPv6Address(index << 68)


@functools.cache
def anonymized(index, family="ipv4"):
    result = int(ipaddress.ip_address(CryptoPAn(KEY).anonymize(str(address(index, family)))))
    return result if family == "ipv4" else result >> 68


def range_of(index, family, own):
    """The longest prefix wins, and the operator's wins a tie."""
    matches = [
        (network.prefixlen, priority, name)
        for priority, ranges in enumerate([DEFAULT_RANGES, own])
        for name, texts in ranges.items()
        for network in map(ipaddress.ip_network, texts.split())
        if address(index, family) in network
    ]
    return max(matches)[2]


def matrix(pairs, family="ipv4"):
    size, pairs = 1 << BITS[family], np.asarray(pairs, np.uint64).reshape(-1, 2)
    ones = np.ones(len(pairs), np.uint64)
    return gb.Matrix.from_coo(*pairs.T, ones, nrows=size, ncols=size, dup_op=gb.binary.plus)


def diagonal(indices, family):
    return matrix([(index, index) for index in indices], family)


def distributions(a):
    pattern = a.apply(gb.unary.one).new()
    return {
        "link_packets": a.to_coo()[2],
        "source_packets": a.reduce_rowwise().new().to_coo()[1],
        "source_fan_out": pattern.reduce_rowwise().new().to_coo()[1],
        "destination_packets": a.reduce_columnwise().new().to_coo()[1],
        "destination_fan_in": pattern.reduce_columnwise().new().to_coo()[1],
    }


def quantities(a):
    values = distributions(a)
    return {
        "valid_packets": int(values["link_packets"].sum()),
        "unique_links": a.nvals,
        "unique_sources": len(values["source_packets"]),
        "unique_destinations": len(values["destination_packets"]),
    } | {f"max_{name}": int(of.max(initial=0)) for name, of in values.items()}


def binned(values):
    return Counter((int(value) - 1).bit_length() for value in values)


def stored_windows(data_dir, family="ipv4"):
    """The archive, read with nothing but tarfile and GraphBLAS."""
    for path in sorted((data_dir / "archive" / ("ipv6" if family == "ipv6" else "")).glob("*.tar")):
        with tarfile.open(path) as tar:
            for member in tar:
                yield gb.Matrix.ss.deserialize(tar.extractfile(member).read())


def listed_windows(data_dir, family="ipv4"):
    paths = sorted((data_dir / "archive" / ("ipv6" if family == "ipv6" else "")).glob("*.json"))
    return [window for path in paths for window in json.loads(path.read_text())["windows"]]


def digests(data_dir, family="ipv4"):
    return [window["sha256"] for window in listed_windows(data_dir, family)]


def entries(matrices):
    total = Counter()
    for each in matrices:
        src, dst, packets = (column.tolist() for column in each.to_coo())
        total.update(dict(zip(zip(src, dst, strict=True), packets, strict=True)))
    return total

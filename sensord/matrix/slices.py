"""Slices: the parts of a window that came within one second of packet time. They sum to it.

All the slices of a window are one table of rows, so a quiet link's many slices cost by the packet
and not by the slice. `traffic/fields.py` says what a row holds.
"""

import numpy as np

from sensord.kernels.arrays import Ints, Records
from sensord.matrix.addresses.cryptopan import CryptoPAn
from sensord.matrix.addresses.ranges import Partition
from sensord.matrix.links import LinkCounter, Links
from sensord.matrix.tuned import hashing
from sensord.traffic.family import Family
from sensord.traffic.fields import RATES
from sensord.traffic.layout import Columns, Table


def anonymize(rows: Table, partition: Partition, mapping: CryptoPAn) -> None:
    """Place real rows in their cells, and then replace their addresses."""
    real = links_of(rows, partition.family)
    place(rows, real, partition)
    distinct, places = hashing.number(np.concatenate([real.src, real.dst]))
    anonymized = mapping.anonymize(distinct, real.family.bits)
    rows["src"], rows["dst"] = anonymized.take(places).reshape(2, -1)


def place(rows: Table, real: Links, partition: Partition) -> None:
    for name, links in ("cell", real), ("swapped", real.swapped()):
        rows[name] = partition.cells(links.src, links.dst)


def links_of(rows: Table, family: Family) -> Links:
    """Row by row, so a link can appear several times."""
    columns = (np.ascontiguousarray(rows[name], np.int64) for name in ("src", "dst", "packets"))
    return Links(family, *columns)


def total(rows: Table, family: Family) -> Links:
    links = links_of(rows, family)
    counter = LinkCounter(family, max(len(links), 1))
    counter.add(links.src, links.dst, links.packets)
    return counter.links()


def amounts_of(rows: Table) -> list[Ints]:
    """Each row's packets and bytes, and then both scaled by its sampling rate."""
    counted = [np.ascontiguousarray(rows[name], np.int64) for name in ("packets", "bytes")]
    if rows["sampling"].max(initial=1) == 1:
        return counted * 2
    return [*counted, *(amounts * rows["sampling"] for amounts in counted)]


def without_addresses(rows: Table) -> Columns:
    """The rows added up over their addresses. They are far fewer, and have the same cell totals."""
    names = "slice", "cell", "service", "sampling"
    *keys, packets, sizes = hashing.grouped(
        [rows[name] for name in names], [rows["packets"], rows["bytes"]]
    )
    columns = dict(zip(names, keys, strict=True))
    seconds = rows["second"][rows["slice"].searchsorted(columns["slice"])]
    return columns | {"second": seconds, "packets": packets, "bytes": sizes}


def rates_of(rows: Table) -> Records:
    """The traffic of each cell in each slice, in the order of slices and then of cells."""
    keys = rows["slice"], rows["cell"]
    numbers, cells, *amounts = hashing.grouped(keys, amounts_of(rows))
    seconds = rows["second"][rows["slice"].searchsorted(numbers)]
    columns = {"second": seconds, "cell": cells, **dict(zip(RATES.amounts, amounts, strict=True))}
    return RATES.records(columns, np.lexsort([cells, numbers]))


def table_of(records: Table, side: int, amount: str = "packets", by: str = "cell") -> Ints:
    """Rows or rates, summed into a table of ranges by ranges."""
    sums = np.bincount(records[by], records[amount], side * side)
    return sums.astype(np.int64).reshape(side, side)

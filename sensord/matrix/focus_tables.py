"""Packets by cell: the focus table, as captured and with each address's bytes reversed."""

import numpy as np

from sensord.kernels.arrays import Bytes, Ints
from sensord.kernels.jit import kernel
from sensord.matrix.links import Links
from sensord.matrix.ranges import Partition


@kernel
def _add_up(src: Bytes, dst: Bytes, packets: Ints, table: Ints) -> None:
    for i in range(len(packets)):
        table[src[i], dst[i]] += packets[i]


def focus_tables(real: Links, partition: Partition) -> Ints:
    """Both tables, stacked. Swapping does not commute with Crypto-PAn, so the links are real."""
    tables = np.zeros((2, partition.count, partition.count), np.int64)
    for table, links in zip(tables, (real, real.swapped()), strict=True):
        _add_up(partition.label(links.src), partition.label(links.dst), links.packets, table)
    return tables

"""Packets by cell: the focus table, as captured and with each address's bytes reversed."""

import numpy as np

from sensord.arrays import Bytes, Ints
from sensord.jit import kernel
from sensord.matrix.links import Ids, Links
from sensord.matrix.ranges import Partition


@kernel
def _add_up(src: Bytes, src_ids: Ids, dst: Bytes, dst_ids: Ids, packets: Ints, table: Ints) -> None:
    for i in range(len(packets)):
        table[src[src_ids[i]], dst[dst_ids[i]]] += packets[i]


def cell_table(links: Links, partition: Partition, *, swap: bool = False) -> Ints:
    table = np.zeros((partition.count, partition.count), np.int64)
    sources, destinations = links.sources, links.destinations
    src, dst = (
        partition.label(links.family.swapped(ends.addresses) if swap else ends.addresses)
        for ends in (sources, destinations)
    )
    _add_up(src, sources.of_link, dst, destinations.of_link, links.packets, table)
    return table


def focus_tables(real: Links, partition: Partition) -> Ints:
    """Both tables, stacked. Swapping does not commute with Crypto-PAn, so the links are real."""
    return np.stack([cell_table(real, partition), cell_table(real, partition, swap=True)])

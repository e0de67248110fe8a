"""Multicast, broadcast and link-local traffic, which every LAN has wherever the sensor sits."""

import numpy as np

from sensord.kernels.arrays import Floats, Mask
from sensord.matrix.cryptopan import CryptoPAn
from sensord.matrix.family import Family
from sensord.matrix.links import Links
from sensord.matrix.prefix import Prefix
from sensord.matrix.ranges import Partition

_LINK_LOCAL = "169.254.0.0/16", "fe80::/10"
_SOURCES = *_LINK_LOCAL, "0.0.0.0/32", "::/60"  # A host that has no address yet.
_DESTINATIONS = *_LINK_LOCAL, "224.0.0.0/4", "255.255.255.255/32", "ff00::/8"


def shares(links: Links, partition: Partition, mapping: CryptoPAn) -> Floats:
    """Its share of each cell of some anonymized links."""
    cells, side = partition.cells(links.src, links.dst), partition.count
    chatter, total = (
        np.bincount(cells, packets, side * side)
        for packets in (links.packets * _is_chatter(links, mapping), links.packets)
    )
    return np.reshape(chatter / total.clip(1), (side, side))


def _is_chatter(links: Links, mapping: CryptoPAn) -> Mask:
    found = np.zeros(len(links), bool)
    for ends, prefixes in (links.src, _SOURCES), (links.dst, _DESTINATIONS):
        for prefix in (p for p in map(Prefix.parse, prefixes) if p.family is links.family):
            first, last = prefix.anonymized(mapping).indices
            found |= (first <= ends) & (ends <= last)
    (near,) = (links.src >> 8 == links.dst >> 8).nonzero()
    if links.family is Family.IPV4 and len(near):  # A /24's own broadcasts.
        distinct, places = np.unique(links.dst[near], return_inverse=True)
        found[near] |= (mapping.reveal(distinct, links.family.bits) & 0xFF == 0xFF)[places]
    return found

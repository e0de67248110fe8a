"""Address families. All that follows capture knows a family only by its index width."""

import socket
from enum import StrEnum

import numpy as np

from sensord.arrays import Ints


class Family(StrEnum):
    IPV4 = "ipv4"
    IPV6 = "ipv6"

    @property
    def address_bits(self) -> int:
        return 32 if self is Family.IPV4 else 128

    @property
    def bits(self) -> int:
        """The width of a matrix index. GraphBLAS stops at 2^60, so an IPv6 node is a /60."""
        return 32 if self is Family.IPV4 else 60

    @property
    def size(self) -> int:
        return 1 << self.bits

    def index_of(self, address: int) -> int:
        return address >> (self.address_bits - self.bits)

    def text(self, index: int) -> str:
        """The address of an index: a dotted quad, or the first address of a /60."""
        address = int(index) << (self.address_bits - self.bits)
        kind = socket.AF_INET if self is Family.IPV4 else socket.AF_INET6
        return socket.inet_ntop(kind, address.to_bytes(self.address_bits // 8))

    def swapped(self, indices: Ints) -> Ints:
        """The indices read in the wrong byte order; for IPv6, the eight network bytes."""
        if self is Family.IPV4:
            return indices.astype(np.uint32).byteswap().astype(np.int64)
        return ((indices << 4).byteswap() >> 4) & (self.size - 1)

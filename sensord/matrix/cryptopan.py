"""Crypto-PAn (Fan, Xu, Ammar and Moon), bit-exact and in bulk.

Bit `i` of an address flips when the AES encryption of its first `i` bits, filled up with a
secret pad, starts with a one. Equal prefixes therefore stay equal.
"""

import hashlib
import hmac
import sys
from collections.abc import Callable
from functools import cached_property

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from sensord.arrays import Bytes, Ints
from sensord.jit import inline, kernel

KEY_BYTES = 32
_TABLE_BITS = 20  # The flips that the top bits decide are computed once, into 4 MiB.
_BLOCKS = 1 << 14  # Blocks to one AES call: input and output stay in the L2 cache.
_LITTLE_ENDIAN = sys.byteorder == "little"


@inline
def _big_endian(word: int) -> int:
    if not _LITTLE_ENDIAN:
        return word
    word = (word & 0x00FF00FF00FF00FF) << 8 | (word >> 8) & 0x00FF00FF00FF00FF
    word = (word & 0x0000FFFF0000FFFF) << 16 | (word >> 16) & 0x0000FFFF0000FFFF
    return word << 32 | (word >> 32) & 0xFFFFFFFF


@kernel
def _fill_blocks(aligned: Ints, masks: Ints, pad: int, blocks: Ints) -> None:
    """Write the first half of one block for each address and bit. The rest is always pad."""
    at = 0
    for address in aligned:
        differing = _big_endian(address) ^ pad
        for mask in masks:
            blocks[at] = pad ^ (differing & mask)
            at += 2


@kernel
def _gather_flips(encrypted: Bytes, width: int, flips: Ints) -> None:
    at = 0
    for i in range(len(flips)):
        bits = 0
        for _ in range(width):
            bits = bits << 1 | np.int64(encrypted[at]) >> 7  # type: ignore[assignment]
            at += 16
        flips[i] = bits


class CryptoPAn:
    """The mapping of one key, on indices of up to 60 bits. Safe to share between threads."""

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._cipher = Cipher(algorithms.AES(key[:16]), modes.ECB())
        self._pad = np.frombuffer(self._cipher.encryptor().update(key[16:]), np.int64)

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return CryptoPAn, (self._key,)

    @property
    def fingerprint(self) -> str:
        """Tells keys apart, and tells nothing about them."""
        return self.label(b"sensord key fingerprint")

    def label(self, secret: bytes) -> str:
        """A stable name for `secret` that cannot be guessed back without the key."""
        return hmac.digest(self._key, secret, "sha256").hex()[:16]

    def anonymize(self, indices: Ints, bits: int) -> Ints:
        aligned = indices << (64 - bits)
        if len(indices) < 1024 and "_table" not in self.__dict__:
            return indices ^ self._flips(aligned, 0, bits)
        known = _TABLE_BITS + 1
        top: Ints = self._table[indices >> (bits - _TABLE_BITS)].astype(np.int64)
        return indices ^ (top << (bits - known) | self._flips(aligned, known, bits))

    def reveal(self, indices: Ints, bits: int) -> Ints:
        """The inverse of `anonymize`. Each flip needs the real bits before it."""
        real = indices.copy()
        for bit in range(bits):
            real ^= self._flips(real << (64 - bits), bit, bit + 1) << (bits - 1 - bit)
        return real

    @cached_property
    def _table(self) -> np.typing.NDArray[np.int32]:
        """For each prefix of `_TABLE_BITS`, the flips of its own bits and of the next one."""
        table = self._flips(np.zeros(1, np.int64), 0, 1)
        for bit in range(1, _TABLE_BITS + 1):
            prefixes = np.arange(1 << bit) << (64 - bit)
            table = table.repeat(2) << 1 | self._flips(prefixes, bit, bit + 1)
        return table.astype(np.int32)

    def _flips(self, aligned: Ints, first: int, stop: int) -> Ints:
        """The flips of bits `first` up to `stop`, of addresses that start at the top bit."""
        width = stop - first
        prefixes = [(1 << 64) - (1 << (64 - bit)) for bit in range(first, stop)]
        masks = np.array(prefixes, ">u8").view(np.int64)
        step = max(1, min(len(aligned), _BLOCKS // width))
        blocks = np.full(2 * step * width, self._pad[1])
        encrypted = np.empty(blocks.nbytes + 16, np.uint8)
        flips = np.empty(len(aligned), np.int64)
        aes = self._cipher.encryptor()
        for at in range(0, len(aligned), step):
            chunk = aligned[at : at + step]
            _fill_blocks(chunk, masks, self._pad[0], blocks)
            aes.update_into(blocks[: 2 * len(chunk) * width].view(np.uint8).data, encrypted.data)
            _gather_flips(encrypted, width, flips[at : at + step])
        return flips


def labeller(mapping: CryptoPAn | None) -> Callable[[bytes], str]:
    """`CryptoPAn.label` or, where data came anonymized and there is no key, a plain digest."""
    return mapping.label if mapping else lambda content: hashlib.sha256(content).hexdigest()[:16]

"""Crypto-PAn (Fan, Xu, Ammar and Moon), bit-exact and in bulk.

Bit `i` of an address flips when the AES encryption of its first `i` bits, filled up with a secret
pad, starts with a one. Equal prefixes therefore stay equal.

An index is an address as a matrix numbers it: all 32 bits of IPv4, or the first 60 of IPv6. Its
flips are the bits that are XORed with it to anonymize it.
"""

import hashlib
import hmac
from collections.abc import Callable
from functools import cached_property

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from sensord.kernels.arrays import Ints
from sensord.kernels.jit import kernel
from sensord.matrix.tuned import hashing
from sensord.traffic.family import reverse_bytes

KEY_BYTES = 32
_BLOCK_BITS = 128
_TABLE_BITS = 20  # The flips that the top bits decide are computed once, into 4 MiB.
_MANY = 1024  # Fewer indices do not pay for making the table.
_BLOCKS = 1 << 14  # Blocks to one AES call: input and output stay in the L2 cache.

# For each prefix of some length, the flips of its own bits and of the next one.
Table = NDArray[np.int32]
_NO_TABLE = np.zeros(1, np.int32)


@kernel
def _fill_blocks(
    indices: Ints, bits: int, masks: Ints, pads: Ints, differing: Ints, blocks: Ints
) -> None:
    """Write the AES input for each bit of each index: the index up to that bit, then the pad.

    A block is two words. Only the first depends on the index, but the second goes through the same
    steps, to no effect, so that the loops vectorize.
    """
    for i in range(len(indices)):
        differing[np.uint64(2 * i)] = reverse_bytes(indices[i] << 64 - bits) ^ pads[0]
    for bit, mask in enumerate(masks):
        row = blocks[bit * 2 * len(indices) :]
        for word in range(2 * len(indices)):
            row[word] = pads[word] ^ (differing[word] & mask)


@kernel
def _gather_flips(encrypted: Ints, gathered: Ints, flips: Ints) -> None:
    """Collect the first bit of each encrypted block into its index's flips.

    Words are little-endian, so the first bit of a block is bit 7 of its first word.
    """
    words = 2 * len(flips)
    gathered[:words], bits = 0, len(encrypted) // words
    for bit in range(bits):
        row = encrypted[bit * words :]
        for word in range(words):
            gathered[word] = gathered[word] << 1 | row[word] >> 7 & 1
    for i in range(len(flips)):
        flips[i] = gathered[np.uint64(2 * i)]


@kernel
def _put_in_front(table: Table, indices: Ints, shift: int, behind: int, flips: Ints) -> None:
    """Add the flips of the top bits, from the table, ahead of the `behind` computed ones."""
    for i in range(len(indices)):
        flips[i] |= np.int64(table[np.uint64(indices[i] >> shift)]) << behind


def _masks(which: range) -> Ints:
    """For each of some bits, counted from the top of a word, the bits before it."""
    return -2 << 63 - np.arange(which.start, which.stop)


class CryptoPAn:
    """The mapping of one key, on indices of up to 60 bits. Safe to share between threads."""

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._cipher = Cipher(algorithms.AES(key[:16]), modes.ECB())
        self._pad = self._cipher.encryptor().update(key[16:])

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return CryptoPAn, (self._key,)

    @property
    def fingerprint(self) -> str:
        """Tells keys apart, and tells nothing about them."""
        return self.label(b"sensord key fingerprint")

    def label(self, secret: bytes) -> str:
        """A stable name for `secret` that cannot be guessed back without the key."""
        return hmac.digest(self._key, secret, "sha256").hex()[:16]

    def derived_key(self, purpose: bytes) -> bytes:
        """A key for another purpose. It uses another hash than `label`, so no label reveals it."""
        return hmac.digest(self._key, purpose, "sha512")[:KEY_BYTES]

    def anonymize(self, indices: Ints, bits: int) -> Ints:
        if len(indices) < _MANY and "_table" not in self.__dict__:
            return indices ^ self._flips(indices, bits, range(bits))
        flips = self._flips(indices, bits, range(_TABLE_BITS + 1, bits), self._table)
        flips ^= indices
        return flips

    def reveal(self, indices: Ints, bits: int) -> Ints:
        """The inverse of `anonymize`. Each flip needs the real bits before it."""
        real, places = hashing.number(indices)
        for bit in range(bits):
            real ^= self._flips(real, bits, range(bit, bit + 1)) << (bits - 1 - bit)
        return real[places]

    def translate_one(self, index: int, bits: int, *, reveal: bool) -> int:
        """Anonymize or reveal one index, bit by bit. For one, that is far quicker than in bulk."""
        encrypt, pad = self._cipher.encryptor().update, int.from_bytes(self._pad)
        translated = index
        for bit in range(bits):
            real = translated if reveal else index
            real_bits, pad_bits = real >> (bits - bit), _BLOCK_BITS - bit
            block = (real_bits << pad_bits) | (pad & ((1 << pad_bits) - 1))
            flip = encrypt(block.to_bytes(_BLOCK_BITS // 8))[0] >> 7
            translated ^= flip << (bits - 1 - bit)
        return translated

    @cached_property
    def _table(self) -> Table:
        table = self._flips(np.zeros(1, np.int64), 1, range(1)).astype(np.int32)
        for bit in range(1, _TABLE_BITS + 1):
            coarser, table = table, np.empty(1 << bit, np.int32)
            for at in range(0, len(table), _BLOCKS):  # Larger arrays would cost more than the AES.
                prefixes = np.arange(at, min(at + _BLOCKS, len(table)))
                table[at : at + _BLOCKS] = self._flips(prefixes, bit, range(bit, bit + 1), coarser)
        return table

    def _flips(self, indices: Ints, bits: int, which: range, table: Table = _NO_TABLE) -> Ints:
        """The flips of some bits, counted from the top, after those that the table has."""
        indices = np.ascontiguousarray(indices, np.int64)
        flips, step = np.empty(len(indices), np.int64), _BLOCKS // len(which)
        aes, masks = self._cipher.encryptor(), _masks(which).byteswap()
        most = min(step, len(indices))
        pads = np.frombuffer(bytearray(self._pad * most), np.int64)
        differing, gathered = np.zeros((2, 2 * most), np.int64)
        # The cipher wants room for a block more than it fills.
        plain, encrypted = np.empty((2, 2 * most * len(which) + 2), np.int64)
        for at in range(0, len(indices), step):
            some = slice(at, at + step)
            words = 2 * len(indices[some]) * len(which)
            _fill_blocks(indices[some], bits, masks, pads, differing, plain[:words])
            aes.update_into(plain[:words].data.cast("B"), encrypted.data.cast("B"))
            _gather_flips(encrypted[:words], gathered, flips[some])
        _put_in_front(table, indices, bits + 1 - len(table).bit_length(), len(which), flips)
        return flips


def labeller(mapping: CryptoPAn | None) -> Callable[[bytes], str]:
    """`CryptoPAn.label` or, where data came anonymized and there is no key, a plain digest."""
    return mapping.label if mapping else lambda content: hashlib.sha256(content).hexdigest()[:16]

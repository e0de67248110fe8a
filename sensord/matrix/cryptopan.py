"""Crypto-PAn (Fan, Xu, Ammar and Moon), bit-exact and in bulk.

Bit `i` of an address flips when the AES encryption of its first `i` bits, filled up with a
secret pad, starts with a one. Equal prefixes therefore stay equal.
"""

import hashlib
import hmac
from collections.abc import Callable
from functools import cached_property

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import ArrayLike, NDArray

from sensord.arrays import Ints
from sensord.jit import kernel

KEY_BYTES = 32
_TABLE_BITS = 20  # The flips that the top bits decide are computed once, into 4 MiB.
_BLOCKS = 1 << 14  # Blocks to one AES call: input and output stay in the L2 cache.


@kernel
def _fill_blocks(differing: Ints, masks: Ints, pad: Ints, blocks: Ints) -> None:
    """`blocks[bit, address]` is two words: the address up to the bit, and then the pad."""
    first, second = pad[0], pad[1]
    for bit, mask in enumerate(masks):
        for i in range(len(differing)):
            blocks[bit, i, 0], blocks[bit, i, 1] = first ^ (differing[i] & mask), second


@kernel
def _append_flips(encrypted: Ints, flips: Ints) -> None:
    """Words are little-endian, so the first bit of a block is bit 7 of its first word."""
    for bit in range(len(encrypted)):
        for i in range(len(flips)):
            flips[i] = flips[i] << 1 | encrypted[bit, i, 0] >> 7 & 1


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
        if len(indices) < 1024 and "_table" not in self.__dict__:
            return indices ^ self._flips(indices << (64 - bits), 0, bits)
        top = self._table.take(indices >> (bits - _TABLE_BITS))
        return indices ^ self._flips(indices << (64 - bits), _TABLE_BITS + 1, bits, top)

    def reveal(self, indices: Ints, bits: int) -> Ints:
        """The inverse of `anonymize`. Each flip needs the real bits before it."""
        real = indices.copy()
        for bit in range(bits):
            real ^= self._flips(real << (64 - bits), bit, bit + 1) << (bits - 1 - bit)
        return real

    @cached_property
    def _table(self) -> NDArray[np.int32]:
        """For each prefix of `_TABLE_BITS`, the flips of its own bits and of the next one."""
        table = self._flips(np.zeros(1, np.int64), 0, 1)
        for bit in range(1, _TABLE_BITS + 1):
            prefixes = np.arange(1 << bit) << (64 - bit)
            table = self._flips(prefixes, bit, bit + 1, table.repeat(2))
        return table.astype(np.int32)

    def _flips(self, aligned: Ints, first: int, stop: int, before: ArrayLike = 0) -> Ints:
        """The flips of bits `first` up to `stop`, after those `before` them.

        The addresses start at the top bit.
        """
        masks = (-2 << 63 - np.arange(first, stop)).byteswap()
        differing = aligned.byteswap() ^ self._pad[0]
        flips = np.full(len(aligned), before, np.int64)
        step, aes = _BLOCKS // len(masks), self._cipher.encryptor()
        plain, encrypted = np.empty((2, len(masks) * min(step, len(flips)) + 1, 2), np.int64)
        for at in range(0, len(flips), step):
            shape = len(masks), min(step, len(flips) - at), 2
            used = slice(shape[0] * shape[1])
            _fill_blocks(differing[at : at + step], masks, self._pad, plain[used].reshape(shape))
            aes.update_into(plain[used].data.cast("B"), encrypted.data.cast("B"))
            _append_flips(encrypted[used].reshape(shape), flips[at : at + step])
        return flips


def labeller(mapping: CryptoPAn | None) -> Callable[[bytes], str]:
    """`CryptoPAn.label` or, where data came anonymized and there is no key, a plain digest."""
    return mapping.label if mapping else lambda content: hashlib.sha256(content).hexdigest()[:16]

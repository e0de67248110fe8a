"""A bounded memory of anonymized addresses. Most of one window's addresses were in the last."""

import numpy as np

from sensord.arrays import Ints
from sensord.jit import kernel
from sensord.matrix.cryptopan import CryptoPAn

_SLOT_BITS = 18  # 4 MiB for each family.
_SPREAD = 0x61C8864680B583EB  # A collision only costs a miss, so this need not be secret.


class MemoizedCryptoPAn(CryptoPAn):
    """For one thread only."""

    def __init__(self, mapping: CryptoPAn) -> None:
        super().__init__(mapping._key)
        self._slots: dict[int, Ints] = {}

    def anonymize(self, indices: Ints, bits: int) -> Ints:
        if len(indices) > 1 << _SLOT_BITS - 1:  # As in a spoofed flood, where none comes back.
            return super().anonymize(indices, bits)
        if bits not in self._slots:
            self._slots[bits] = np.full((1 << _SLOT_BITS, 2), -1)
        slots, found, missing = self._slots[bits], np.empty_like(indices), np.empty_like(indices)
        missing = missing[: _recall(indices, slots, found, missing)]
        _remember(indices, missing, super().anonymize(indices.take(missing), bits), slots, found)
        return found


@kernel
def _recall(indices: Ints, slots: Ints, found: Ints, missing: Ints) -> int:
    """Without a branch, so that the processor can wait for many slots at once."""
    count = 0
    for i, index in enumerate(indices):
        slot = index * _SPREAD >> 40 & (1 << _SLOT_BITS) - 1
        found[i], missing[count] = slots[slot, 1], i
        count += slots[slot, 0] != index
    return count


@kernel
def _remember(indices: Ints, missing: Ints, computed: Ints, slots: Ints, found: Ints) -> None:
    for at, i in enumerate(missing):
        slot = indices[i] * _SPREAD >> 40 & (1 << _SLOT_BITS) - 1
        slots[slot, 0] = indices[i]
        slots[slot, 1] = found[i] = computed[at]

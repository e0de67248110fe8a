"""A bounded memory of anonymized addresses. Most of one window's addresses were in the last."""

import numpy as np

from sensord.arrays import Ints
from sensord.intrinsics import prefetch
from sensord.jit import inline, kernel
from sensord.matrix.cryptopan import CryptoPAn

_SLOT_BITS = 18  # 4 MiB for each family.
_AHEAD = 24
_SPREAD = 0x61C8864680B583EB  # A collision only costs a miss, so this need not be secret.


class MemoizedCryptoPAn(CryptoPAn):
    """For one thread only."""

    def __init__(self, mapping: CryptoPAn) -> None:
        super().__init__(mapping._key)
        self._slots: dict[int, Ints] = {}

    def anonymize(self, indices: Ints, bits: int) -> Ints:
        if bits not in self._slots:
            self._slots[bits] = np.full((1 << _SLOT_BITS, 2), -1)
        slots, found, missing = self._slots[bits], np.empty_like(indices), np.empty_like(indices)
        missing = missing[: _recall(indices, slots, found, missing)]
        _remember(indices, missing, super().anonymize(indices.take(missing), bits), slots, found)
        return found


@inline
def _slot(index: int) -> int:
    return index * _SPREAD >> 40 & (1 << _SLOT_BITS) - 1


@kernel
def _recall(indices: Ints, slots: Ints, found: Ints, missing: Ints) -> int:
    count = 0
    for i in range(len(indices)):
        prefetch(slots, _slot(indices[min(i + _AHEAD, len(indices) - 1)]))
        slot = slots[_slot(indices[i])]
        found[i], missing[count] = slot[1], i
        count += slot[0] != indices[i]
    return count


@kernel
def _remember(indices: Ints, missing: Ints, computed: Ints, slots: Ints, found: Ints) -> None:
    for at, i in enumerate(missing):
        prefetch(slots, _slot(indices[missing[min(at + _AHEAD, len(missing) - 1)]]))
        slot = slots[_slot(indices[i])]
        slot[0] = indices[i]
        slot[1] = found[i] = computed[at]

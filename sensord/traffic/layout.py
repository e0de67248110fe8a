"""Tables whose fields are declared once, and how such a table is stored.

A stored table begins with the number of its layout. A field says in which layout it first
appeared, so an older table still reads: it gets that field's default.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from sensord.errors import DamageError
from sensord.kernels.arrays import Ints, Records

Columns = dict[str, NDArray[Any]]  # A table as one array a field, which is faster to compute on.
Table = Columns | Records  # Both give a column for a field's name.

_TAG = b"L"  # The layout's number follows. Layout 1 had no tag, and never began with this byte.
_BLOCK = 512  # Records that are packed at a time. They fit the processor's nearest cache.


class Role(Enum):
    KEY = auto()  # Records that agree in all of these can be merged into one.
    AMOUNT = auto()  # It is added up when they are.
    DERIVED = auto()  # It is worked out after merging.


@dataclass(frozen=True)
class Field:
    name: str
    dtype: str
    role: Role
    default: int = 0
    since: int = 1  # The number of the first layout that has it.


class Layout:
    def __init__(self, *fields: Field) -> None:
        self.fields = fields
        self.number = max(field.since for field in fields)
        self.dtype = self._dtype_of(self.number)
        self.keys = [field.name for field in fields if field.role is Role.KEY]
        self.amounts = [field.name for field in fields if field.role is Role.AMOUNT]

    def empty(self) -> Records:
        return np.empty(0, self.dtype)

    def records(self, columns: Mapping[str, NDArray[Any]], chosen: Ints | None = None) -> Records:
        """All rows of the columns, or the chosen ones. A missing column gets its default."""
        count = len(next(iter(columns.values())) if chosen is None else chosen)
        records = np.empty(count, self.dtype)
        for field in self.fields:
            if field.name not in columns:
                records[field.name] = field.default
            elif chosen is None:
                records[field.name] = columns[field.name]
            else:
                records[field.name] = columns[field.name][chosen]
        return records

    def from_bytes(self, content: bytes, number: int) -> Records:
        """Records that were written one after another in the layout of that number."""
        return self._in_this_layout(np.frombuffer(bytearray(content), self._dtype_of(number)))

    def pack(self, records: Records) -> bytes:
        """Compress and checksum records. Bytes of the same place go together, which packs best."""
        content = records.view(np.uint8).reshape(-1, records.itemsize)
        planes = np.empty((records.itemsize, len(records)), np.uint8)
        for at in range(0, len(records), _BLOCK):
            planes[:, at : at + _BLOCK] = content[at : at + _BLOCK].T
        compressed = zstandard.ZstdCompressor(1, write_checksum=True).compress(planes.ravel().data)
        return _TAG + bytes([self.number]) + compressed

    def unpack(self, blob: bytes) -> Records:
        try:
            number, compressed = (blob[1], blob[2:]) if blob.startswith(_TAG) else (1, blob)
            planes = np.frombuffer(zstandard.decompress(compressed), np.uint8)
            dtype = self._dtype_of(number)
            return self._in_this_layout(planes.reshape(dtype.itemsize, -1).T.flatten().view(dtype))
        except (zstandard.ZstdError, IndexError, ValueError, MemoryError):
            raise DamageError("do not match their checksum") from None

    def _in_this_layout(self, stored: Records) -> Records:
        return stored if stored.dtype == self.dtype else self.records(columns_of(stored))

    def _dtype_of(self, number: int) -> np.dtype[np.void]:
        if not 1 <= number <= self.number:
            raise ValueError(f"there is no layout {number}")
        return np.dtype(
            [(field.name, field.dtype) for field in self.fields if field.since <= number]
        )


def columns_of(records: Records) -> Columns:
    return {name: records[name] for name in records.dtype.names or ()}

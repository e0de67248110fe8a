"""Compressing and reading a serialized matrix in place of GraphBLAS, which is slower at both.

A blob of SuiteSparse 7 to 9 is a header, the size of each block, the blocks, and some names.
Here, each of a hypersparse matrix's four arrays is one block: plain, or a Zstandard frame.
"""

import itertools
import struct
from typing import NamedTuple

import numpy as np
import zstandard
from numpy.typing import NDArray

from sensord.arrays import Bytes, Ints
from sensord.jit import kernel
from sensord.matrix.compression import words
from sensord.matrix.family import Family
from sensord.matrix.links import Links

# Fewer gain nothing, and many more would pass the size limit of a block.
SUITABLE_ENTRIES = range(1 << 12, 1 << 27)

_HEADER = struct.Struct("<q2i11q12si40s4q")
_UINT32, _HYPERSPARSE_BY_ROW = 7, 4
# For each array, its count of blocks and their method. The third would be a bitmap.
_ZSTD = struct.pack("<10i", 1, 3001, 1, 3001, 0, -1, 1, 3001, 1, 3001)
_SAMPLE_BYTES = 1 << 13
_TOLERANCE = 1.1


class _Header(NamedTuple):
    size: int
    type: int
    version: int
    width: int
    height: int
    rows: int
    filled_rows: int
    entries: int
    value_size: int
    starts_bytes: int
    rows_bytes: int
    bitmap_bytes: int
    columns_bytes: int
    values_bytes: int
    switches: bytes
    format: int
    coding: bytes

    def is_ours(self) -> bool:
        rows, entries, side = self.rows, self.entries, Family.IPV4.size
        kind = self.type, self.width, self.height, self.format, self.coding
        lengths = self.starts_bytes, self.rows_bytes, self.columns_bytes, self.values_bytes
        return (
            kind == (_UINT32, side, side, _HYPERSPARSE_BY_ROW, _ZSTD)
            and lengths == (8 * rows + 8, 8 * rows, 8 * entries, 4 * entries)
            and entries in SUITABLE_ENTRIES
            and 0 < rows <= entries
        )


def compress(plain: Bytes) -> bytes:
    """`plain` is a hypersparse matrix of 2^32 × 2^32, serialized without compression."""
    header, blocks, names = _parse(plain.data)
    starts, rows, columns, values = (plain[block] for block in blocks)
    frames = [
        _search(starts) if len(starts) < _SAMPLE_BYTES else words.compress(starts.view(np.int64)),
        _search(rows) if len(rows) < _SAMPLE_BYTES else words.compress(rows.view(np.int64)),
        _search(columns) if _repeats(columns) else words.compress(columns.view(np.int64)),
        _search(values),
    ]
    sizes = [len(frame) for frame in frames]
    header = header._replace(size=_HEADER.size + sum(sizes) + len(plain) - names, coding=_ZSTD)
    return b"".join([_HEADER.pack(*header, *sizes), *frames, plain[names:].data])


def read(blob: bytes) -> Links | None:
    """The links of a blob such as `compress` makes. Any other is for GraphBLAS to read."""
    if len(blob) < _HEADER.size:
        return None
    header, blocks, names = _parse(blob)
    if not (header.is_ours() and names <= header.size == len(blob)):
        return None
    src, dst, packets = np.empty((3, header.entries), np.int64)
    starts, rows = np.empty(header.rows + 1, np.int64), np.empty(header.rows, np.int64)
    values = np.empty(header.entries, np.uint32)
    arrays: list[NDArray[np.integer]] = [starts, rows, dst, values]
    if not all(map(_decompress, (blob[block] for block in blocks), arrays)):
        return None
    packets[:] = values
    return Links(Family.IPV4, src, dst, packets) if _repeat_rows(starts, rows, src) else None


def _parse(blob: bytes | memoryview) -> tuple[_Header, list[slice], int]:
    """The header, the four blocks, and where the names start."""
    fields = _HEADER.unpack_from(blob)
    edges = list(itertools.accumulate(fields[-4:], initial=_HEADER.size))
    return _Header(*fields[:-4]), [slice(*pair) for pair in itertools.pairwise(edges)], edges[-1]


def _search(array: Bytes) -> bytes:
    return zstandard.compress(array.data, 1)


def _repeats(columns: Bytes) -> bool:
    """Where a few destinations keep coming back, the library's search is worth its time."""
    sample = columns[len(columns) // 16 * 8 :][:_SAMPLE_BYTES]
    return _TOLERANCE * len(_search(sample)) < words.literal_bytes(sample.view(np.int64))


def _decompress(frame: bytes, array: NDArray[np.integer]) -> bool:
    if array.itemsize == 8 and words.decompress(frame, array.view(np.int64)):
        return True
    try:
        reader = zstandard.ZstdDecompressor().stream_reader(frame)
        return reader.readinto(array.data) == array.nbytes and not reader.read(1)
    except zstandard.ZstdError:
        return False


@kernel
def _repeat_rows(starts: Ints, rows: Ints, src: Ints) -> bool:
    """`np.repeat` as a running sum, which has no branch. False if a row is empty or astray."""
    src[:] = 0
    for i in range(len(rows)):
        if not 0 <= starts[i] < starts[i + 1] <= len(src):
            return False
        src[np.uint64(starts[i])] = rows[i] - (rows[i - 1] if i else 0)
    row = 0
    for i in range(len(src)):
        src[i] = row = row + src[i]
    return bool(starts[0] == 0 and starts[-1] == len(src))

"""Compressing and expanding a serialized matrix in place of GraphBLAS, which is slower at both.

A blob of SuiteSparse 7 to 9 is a header, the size of each block, the blocks, and some names.
Here, each of a hypersparse matrix's four arrays is one block: plain, or a Zstandard frame.
"""

import itertools

import numpy as np
import zstandard

from sensord.arrays import Bytes
from sensord.matrix.compression import words

# Fewer gain nothing, and many more would pass the size limit of a block.
SUITABLE_ENTRIES = range(1 << 12, 1 << 27)

_HEADER = np.dtype(
    [
        ("size", "<i8"),
        ("type_and_shape", "V56"),
        ("lengths", "<i8", 5),  # Of the row starts, rows, bitmap, columns and values.
        ("format", "V16"),
        ("coding", "<i4", (5, 2)),  # For each of those, its blocks and their method.
        ("block_sizes", "<i8", 4),
    ]
)
_ARRAYS = [0, 1, 3, 4]  # There is no bitmap.
_PLAIN, _ZSTD = ([[1, method]] * 2 + [[0, -1]] + [[1, method]] * 2 for method in (-1, 3001))
_SAMPLE_BYTES = 1 << 13
_TOLERANCE = 1.1


def compress(plain: Bytes) -> bytes:
    """`plain` is a hypersparse matrix of 2^32 × 2^32, serialized without compression."""
    header = plain[: _HEADER.itemsize].view(_HEADER)[0]
    starts, rows, columns, values, names = np.split(plain, _edges(header))[1:]
    frames = [
        _search(starts) if len(starts) < _SAMPLE_BYTES else words.compress(starts.view(np.int64)),
        _search(rows) if len(rows) < _SAMPLE_BYTES else words.compress(rows.view(np.int64)),
        _search(columns) if _repeats(columns) else words.compress(columns.view(np.int64)),
        _search(values),
    ]
    sizes = [len(frame) for frame in frames]
    return b"".join([_recoded(header, _ZSTD, sizes, len(names)), *frames, names.tobytes()])


def expand(blob: bytes) -> bytes | Bytes:
    """The inverse of `compress`. Any other blob is returned as it is, for GraphBLAS to read."""
    header = np.frombuffer(blob[: _HEADER.itemsize].ljust(_HEADER.itemsize), _HEADER)[0]
    lengths, edges = header["lengths"][_ARRAYS].tolist(), _edges(header)
    sound = edges == sorted(edges) and edges[-1] <= header["size"] == len(blob)
    entries, aligned = lengths[2] // 8, all(length % 8 == 0 for length in lengths[:3])
    suitable = entries in SUITABLE_ENTRIES and all(0 < n <= 8 * entries + 8 for n in lengths)
    if not (header["coding"].tolist() == _ZSTD and sound and aligned and suitable):
        return blob
    names = np.frombuffer(blob, np.uint8, offset=edges[-1])
    recoded = np.frombuffer(_recoded(header, _PLAIN, lengths, len(names)), np.uint8)
    plain = np.empty(len(recoded) + sum(lengths) + len(names), np.uint8)
    head, *arrays, tail = np.split(plain, list(itertools.accumulate([len(recoded), *lengths])))
    head[:], tail[:] = recoded, names
    frames = (blob[start:stop] for start, stop in itertools.pairwise(edges))
    return plain if all(map(_decompress, frames, arrays)) else blob


def _edges(header: np.void) -> list[int]:
    """Where each block starts, and where the last one ends."""
    return list(itertools.accumulate([_HEADER.itemsize, *header["block_sizes"].tolist()]))


def _recoded(header: np.void, coding: list[list[int]], sizes: list[int], names: int) -> bytes:
    header = header.copy()
    header["coding"], header["block_sizes"] = coding, sizes
    header["size"] = _HEADER.itemsize + sum(sizes) + names
    return header.tobytes()


def _search(array: Bytes) -> bytes:
    return zstandard.compress(array.data, 1)


def _repeats(columns: Bytes) -> bool:
    """Where a few destinations keep coming back, the library's search is worth its time."""
    sample = columns[len(columns) // 16 * 8 :][:_SAMPLE_BYTES]
    return _TOLERANCE * len(_search(sample)) < words.literal_bytes(sample.view(np.int64))


def _decompress(frame: bytes, array: Bytes) -> bool:
    if len(array) % 8 == 0 and words.decompress(frame, array.view(np.int64)):
        return True
    try:
        reader = zstandard.ZstdDecompressor().stream_reader(frame)
        return reader.readinto(array.data) == len(array) and not reader.read(1)
    except zstandard.ZstdError:
        return False

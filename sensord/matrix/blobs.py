"""Compressing a serialized matrix: what GraphBLAS's own ZSTD gives, in a quarter of the time.

A blob of SuiteSparse 7 to 9 is a header, the size of each block, the blocks, and some names.
Uncompressed, each of the matrix's arrays is one block. The blocks are swapped for ZSTD frames.
"""

import numpy as np
import zstandard

from sensord.arrays import Bytes, Ints
from sensord.matrix import zstd_words

# Fewer gain nothing, and many more would pass the size limit of a block.
SUITABLE_ENTRIES = range(1 << 12, 1 << 27)

_ARRAYS = 5  # Row starts, rows, bitmap, columns and values. A hypersparse matrix has no bitmap.
_COLUMNS, _VALUES = 3, 4
_HEADER = np.dtype(
    [
        ("size", "<u8"),
        ("type_and_shape", "V56"),
        ("lengths", "<i8", _ARRAYS),
        ("format", "V16"),
        ("arrays", [("blocks", "<i4"), ("method", "<i4")], _ARRAYS),
    ]
)
_ZSTD_LEVEL_1 = 3001
_SAMPLE_WORDS = 1024
_TOLERANCE = 1.1


def compress(plain: Bytes) -> bytes:
    """`plain` is a hypersparse matrix with 32-bit indices, serialized without compression."""
    header = plain[: _HEADER.itemsize].copy().view(_HEADER)
    lengths = header["lengths"][0].tolist()
    at, frames = _HEADER.itemsize + 8 * np.count_nonzero(lengths), []
    for number, length in enumerate(lengths):
        if length:
            array, at = plain[at : at + length], at + length
            frames.append(_frame(number, array))
            header["arrays"]["method"][0, number] = _ZSTD_LEVEL_1
    sizes, names = np.array([len(frame) for frame in frames], "<i8"), plain[at:]
    body = [sizes.tobytes(), *frames, names.tobytes()]
    header["size"] = _HEADER.itemsize + sum(map(len, body))
    return b"".join([header.tobytes(), *body])


def _frame(number: int, array: Bytes) -> bytes:
    if number == _VALUES or len(array) < 16 * _SAMPLE_WORDS:
        return zstandard.compress(array.data, 1)
    words = array.view(np.int64)
    if number == _COLUMNS and _repeats(words[len(words) // 2 :][:_SAMPLE_WORDS]):
        return zstandard.compress(array.data, 1)
    return zstd_words.compress(words)


def _repeats(sample: Ints) -> bool:
    """Where a few destinations keep coming back, the library's search is worth its time."""
    searched = len(zstandard.compress(sample.data, 1))
    return _TOLERANCE * searched < zstd_words.literal_bytes(sample)

"""The stored form of a window: a matrix as GraphBLAS serializes it, with Zstandard.

A blob of SuiteSparse 7 to 9 is a header, the size of each block, the blocks, and two names. It
is written and read here, with one block for each of its four arrays, which is several times faster
than in GraphBLAS. That is loaded for the rest: tiny matrices, counts past 32 bits, other layouts.
"""

import itertools
import struct
from typing import NamedTuple

import numpy as np
import zstandard
from numpy.typing import NDArray
from suitesparse_graphblas import lib

from sensord.errors import DamageError
from sensord.kernels.arrays import Ints
from sensord.kernels.jit import kernel
from sensord.matrix.compression import zstd_indices
from sensord.matrix.family import Family
from sensord.matrix.links import Links

LIBRARY = (
    f"SuiteSparse:GraphBLAS {lib.GxB_IMPLEMENTATION_MAJOR}"
    f".{lib.GxB_IMPLEMENTATION_MINOR}.{lib.GxB_IMPLEMENTATION_SUB}"
)
SUITABLE_LINKS = range(1, 1 << 27)  # Many more would pass the size limit of a block.

_HEADER = struct.Struct("<q2i6q5q2f2i40s4q")
_UINT32, _ANY_FORMAT, _HYPERSPARSE_BY_ROW = 7, 15, 4
_SWITCHES = 1 / 16, 0.4  # GraphBLAS's defaults for when a matrix changes its format.
# For each array, its count of blocks and their method. The third would be a bitmap.
_ONE_ZSTD_BLOCK_EACH = struct.pack("<10i", 1, 3001, 1, 3001, 0, -1, 1, 3001, 1, 3001)
_NAMES = b"\0GrB_UINT32\0"  # Of the matrix, and of its type.
_LARGE = 1 << 12  # Links, from which `zstd_indices` pays.
_LEFT_PLAIN = 256  # GraphBLAS does not compress an array of so few bytes.
_SAMPLE_WORDS = 1024
_TOLERANCE = 1.1


class _Shape(NamedTuple):
    version: int
    family: Family
    rows: int
    links: int
    block_sizes: tuple[int, ...]

    @classmethod
    def parse(cls, blob: bytes) -> "_Shape | None":
        fields = _HEADER.unpack_from(blob[: _HEADER.size].ljust(_HEADER.size))
        family = Family.IPV4 if fields[3] == Family.IPV4.size else Family.IPV6
        shape = cls(fields[2], family, fields[5], fields[7], fields[-4:])
        sound = (
            shape.links in SUITABLE_LINKS
            and 0 < shape.rows <= shape.links
            and min(shape.block_sizes) > 0
            and shape.blob_size == len(blob)
        )
        return shape if sound and blob.startswith(shape.header) else None

    @property
    def blob_size(self) -> int:
        return _HEADER.size + sum(self.block_sizes) + len(_NAMES)

    @property
    def header(self) -> bytes:
        side, rows, links = self.family.size, self.rows, self.links
        return _HEADER.pack(
            *(self.blob_size, _UINT32, self.version),
            *(side, side, rows, rows, links, 4),  # All rows, those not empty; bytes a value.
            *(8 * rows + 8, 8 * rows, 0, 8 * links, 4 * links),  # The bytes of each array.
            *(*_SWITCHES, _ANY_FORMAT, _HYPERSPARSE_BY_ROW, _ONE_ZSTD_BLOCK_EACH),
            *self.block_sizes,
        )


def write(links: Links, *, ordered: bool = False) -> bytes:
    links = links if ordered else links.sorted()
    starts, rows = np.empty((2, len(links) + 1), np.int64)
    count = _find_rows(links.src, starts, rows)
    large = links.family is Family.IPV4 and len(links) >= _LARGE
    tiny = not large and min(8 * count, 4 * len(links)) <= _LEFT_PLAIN
    if tiny or len(links) not in SUITABLE_LINKS or links.packets.max() >> 32:
        from sensord.matrix import hypersparse

        return hypersparse.serialize(links)
    compress = _compress if large else _search
    frames = [
        (_compress if len(links) >= _LARGE else _search)(starts[: count + 1]),  # They fit 32 bits.
        compress(rows[:count]),
        _search(links.dst) if large and _repeats(links.dst) else compress(links.dst),
        _search(links.packets.astype(np.uint32)),
    ]
    shape = _Shape(lib.GxB_IMPLEMENTATION, links.family, count, len(links), tuple(map(len, frames)))
    return b"".join([shape.header, *frames, _NAMES])


def read(blob: bytes) -> Links:
    """The links of a *verified* blob, sorted by source, then destination."""
    if not (links := read_directly(blob)):
        from sensord.matrix import hypersparse

        links = hypersparse.read_links(blob)
    # GraphBLAS does not check this either, and kernels index tables by an address's top bits.
    largest = max(ends.view(np.uint64).max(initial=0) for ends in (links.src, links.dst))
    if largest >= links.family.size:
        raise DamageError("a window holds an address outside its matrix")
    return links


def read_directly(blob: bytes) -> Links | None:
    """None for a blob that is not laid out as `write` does it, or does not decompress."""
    if not (shape := _Shape.parse(blob)):
        return None
    src, dst, packets = np.empty((3, shape.links), np.int64)
    starts, rows = np.empty(shape.rows + 1, np.int64), np.empty(shape.rows, np.int64)
    edges = itertools.accumulate(shape.block_sizes, initial=_HEADER.size)
    frames = (blob[start:stop] for start, stop in itertools.pairwise(edges))
    sound = all(map(_decompress, frames, (starts, rows, dst, packets), (8, 8, 8, 4)))
    sound = sound and _repeat_rows(starts, rows, src)
    return Links(shape.family, src, dst, packets) if sound else None


def _compress(indices: Ints) -> bytes:
    return _search(indices) if len(indices) < _SAMPLE_WORDS else zstd_indices.compress(indices)


def _search(array: NDArray[np.integer]) -> bytes:
    return zstandard.compress(array.data, 1)


def _repeats(columns: Ints) -> bool:
    """Where a few destinations keep coming back, the library's search is worth its time."""
    sample = columns[len(columns) // 2 :][:_SAMPLE_WORDS]
    return _TOLERANCE * len(_search(sample)) < zstd_indices.literal_bytes(sample)


def _decompress(frame: bytes, array: Ints, stored_size: int) -> bool:
    if stored_size == 8 and zstd_indices.decompress(frame, array):
        return True
    try:
        if zstandard.frame_content_size(frame) != stored_size * len(array):
            return False
        content = zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
        array[:] = np.frombuffer(content, f"<u{stored_size}")
    except zstandard.ZstdError:
        return False
    return True


@kernel
def _find_rows(src: Ints, starts: Ints, rows: Ints) -> int:
    count, previous = 0, -1
    for i in range(len(src)):
        starts[np.uint64(count)], rows[np.uint64(count)] = i, src[i]
        count, previous = count + (src[i] != previous), src[i]
    starts[count] = len(src)
    return count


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

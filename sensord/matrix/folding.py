"""The shape in which the roll-up holds its matrices.

GraphBLAS spends most of a sum on starting each row, and a traffic matrix has only a few links to
a row. So an IPv4 matrix is reshaped from 2^32 × 2^32 to 2^4 × 2^60. That keeps its entries and
their order, and commutes with addition. An IPv6 matrix is as wide as GraphBLAS allows already.
"""

import numpy as np

from sensord.kernels.arrays import Ints
from sensord.kernels.jit import kernel
from sensord.matrix import hypersparse
from sensord.matrix.family import Family
from sensord.matrix.hypersparse import Matrix
from sensord.matrix.links import Links

_ROWS, _MOVED_BITS = 1 << 4, 28  # The low bits of the source move to the column.
_ROW_STARTS = np.arange(_ROWS + 1) << _MOVED_BITS


def fold(links: Links) -> Matrix:
    """`links` are sorted by source, then destination."""
    if links.family is not Family.IPV4:
        return hypersparse.to_matrix(links)
    columns = (links.src & (1 << _MOVED_BITS) - 1) << 32 | links.dst
    return Matrix.ss.import_csr(
        nrows=_ROWS,
        ncols=1 << 60,
        indptr=links.src.searchsorted(_ROW_STARTS).view(np.uint64),
        col_indices=columns.view(np.uint64),
        values=links.packets.view(np.uint64),
        sorted_cols=True,
    )


def unfold(matrix: Matrix) -> Links:
    if matrix.nrows != _ROWS:
        return hypersparse.to_links(matrix)
    src, dst, packets = (each.view(np.int64) for each in matrix.to_coo(sort=False))
    _move_back(src, dst)
    return Links(Family.IPV4, src, dst, packets)


@kernel
def _move_back(rows: Ints, columns: Ints) -> None:
    for i in range(len(rows)):
        rows[i], columns[i] = rows[i] << _MOVED_BITS | columns[i] >> 32, columns[i] & 0xFFFFFFFF

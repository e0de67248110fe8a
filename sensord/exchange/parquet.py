"""Links by window as a Parquet file. Importing this needs the `parquet` extra."""

from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sensord.exchange.stored_span import StoredSpan
from sensord.kernels.arrays import Ints
from sensord.matrix.links import Links
from sensord.queries.selection import Selection
from sensord.store.stored_links import StoredLinks
from sensord.traffic.family import Family

_GROUP_ROWS = 1 << 16  # A row group has from so many rows to twice as many. Only one is held.
_TIME = pa.timestamp("us", "UTC")  # Spark does not read nanoseconds.
_SCHEMA = pa.schema(
    [
        ("start", _TIME),
        ("end", _TIME),
        ("source", pa.string()),
        ("destination", pa.string()),
        ("packets", pa.int64()),
        ("window_index", pa.int64()),
        ("windows", pa.int64()),
    ]
)


class _Share(NamedTuple):
    """Some of a piece's links."""

    piece: StoredLinks
    links: Links


def write(stored: StoredSpan, family: Family, select: Selection, file: BinaryIO) -> None:
    """Write a row for each link of each window, oldest window first."""
    with pq.ParquetWriter(file, _SCHEMA, compression="zstd") as writer:
        for group in _row_groups(stored, select):
            writer.write_table(_table(group, family))


def _row_groups(stored: StoredSpan, select: Selection) -> Iterator[list[_Share]]:
    """Join small windows and cut large ones."""
    group, rows = list[_Share](), 0
    for piece, whole in stored.pieces():
        links = select(whole)
        for at in range(0, len(links), _GROUP_ROWS):
            group.append(_Share(piece, links.copy(at, at + _GROUP_ROWS)))
            rows += len(group[-1].links)
            if rows >= _GROUP_ROWS:
                yield group
                group, rows = [], 0
    if group:
        yield group


def _table(group: list[_Share], family: Family) -> pa.Table:
    pieces, parts = zip(*group, strict=True)
    lengths = [len(links) for links in parts]
    columns = {
        "start": np.repeat([piece.start_ns // 1000 for piece in pieces], lengths),
        "end": np.repeat([piece.end_ns // 1000 for piece in pieces], lengths),
        "source": _as_text(np.concatenate([links.src for links in parts]), family),
        "destination": _as_text(np.concatenate([links.dst for links in parts]), family),
        "packets": np.concatenate([links.packets for links in parts]),
        "window_index": np.repeat([piece.indices.start for piece in pieces], lengths),
        "windows": np.repeat([len(piece.indices) for piece in pieces], lengths),
    }
    return pa.table(columns, schema=_SCHEMA)


def _as_text(addresses: Ints, family: Family) -> pa.Array:
    distinct, places = np.unique(addresses, return_inverse=True)
    return pa.array(map(family.text, distinct.tolist()), pa.string()).take(places)

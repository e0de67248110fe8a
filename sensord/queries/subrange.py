"""Questions about the summed matrix of a span: its quantities, top talkers and picture."""

from enum import StrEnum
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field

from sensord.errors import UsageError
from sensord.kernels.arrays import Ints
from sensord.matrix.family import Family
from sensord.matrix.links import Links
from sensord.matrix.prefix import Prefix
from sensord.matrix.quantities import ALL, BIN_HIGH, BIN_LOW, Distribution, Quantities
from sensord.matrix.ranges import Partition
from sensord.matrix.summary import Summary
from sensord.queries.data import Data
from sensord.queries.questions import Count, Limit, OfCell, OfWindows, Word
from sensord.queries.sums import Coverage, Selection, Windows, inside, other_readings
from sensord.text import unmarked

_PICTURE_BITS = 6


class Bin(BaseModel):
    low: int
    high: int
    count: int


class Subrange(Coverage):
    quantities: Quantities
    distributions: dict[Distribution, list[Bin]]


def subrange(data: Data, question: OfCell) -> Subrange:
    windows = Windows(data, question, Selection.of(data, question))
    summary = Summary.of(links := windows.total(), Partition.whole(question.family))
    return Subrange(
        **dict(_coverage(data, question, windows, links)),
        quantities=summary.quantities(),
        distributions={
            which: _bins(summary.histogram((ALL, ALL), which)) for which in Distribution
        },
    )


def _coverage(data: Data, question: OfCell, windows: Windows, total: Links) -> Coverage:
    return windows.coverage([] if len(total) else other_readings(data, question.src, question.dst))


def _bins(counts: Ints) -> list[Bin]:
    rows = zip(
        BIN_LOW.tolist(), BIN_HIGH.tolist(), np.trim_zeros(counts, "b").tolist(), strict=False
    )
    return [Bin(low=low, high=high, count=count) for low, high, count in rows]


class Talkers(StrEnum):
    SOURCES = "sources"
    DESTINATIONS = "destinations"
    LINKS = "links"


class Order(StrEnum):
    PACKETS = "packets"
    LINKS = "links"


class TopQuestion(OfCell):
    by: Annotated[Order, Word] = Field(Order.PACKETS, description="links: fan-out or fan-in.")
    limit: Limit = 20
    offset: Count = 0


class Talker(BaseModel):
    """Addresses are anonymized."""

    source: str | None = None
    source_range: str | None = None
    destination: str | None = None
    destination_range: str | None = None
    packets: int
    links: int


class Top(Coverage):
    top: list[Talker]
    total: int
    packets: int
    next_offset: int | None


def top(data: Data, question: TopQuestion, of: Talkers) -> Top:
    windows = Windows(data, question, Selection.of(data, question))
    links, family = windows.total(), question.family
    if of is Talkers.LINKS:
        addresses = {"source": links.src, "destination": links.dst}
        packets, fans = links.packets, np.ones(len(links), np.int64)
    else:
        ends = links.sources if of is Talkers.SOURCES else links.destinations
        addresses = {of.removesuffix("s"): ends.addresses}
        packets, fans = ends.packets, ends.fans
    stop = question.offset + question.limit
    page = np.argsort(-(packets if question.by is Order.PACKETS else fans), kind="stable")
    page = page[question.offset : stop]
    columns = {"packets": packets[page].tolist(), "links": fans[page].tolist()}
    for end, indices in addresses.items():
        labels = data.partition(family, anonymized=True).label(indices[page])
        columns[end] = [family.text(index) for index in indices[page]]
        columns[f"{end}_range"] = [data.ranges.names[label] for label in labels]
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return Top(
        **dict(_coverage(data, question, windows, links)),
        top=[Talker(**row) for row in rows],
        total=len(packets),
        packets=int(links.packets.sum()),
        next_offset=stop if stop < len(packets) else None,
    )


class PictureQuestion(OfWindows):
    src_prefix: str | None = Field(None, max_length=64, description="An anonymized prefix.")
    dst_prefix: str | None = Field(None, max_length=64, description="An anonymized prefix.")


class Picture(Coverage):
    """Packets between the equal parts of two anonymized prefixes. Rows are sources."""

    sources: list[str]
    destinations: list[str]
    packets: list[list[int]]


def picture(data: Data, question: PictureQuestion) -> Picture:
    family = question.family
    src, dst = (_zoomed(family, text) for text in (question.src_prefix, question.dst_prefix))
    windows = Windows(data, question, Selection(inside(src), inside(dst)))
    rows, columns = _parts(src), _parts(dst)
    packets = np.zeros((len(rows), len(columns)), np.int64)
    links = windows.total()
    places = [
        (indices >> family.bits - parts[0].length) % len(parts)
        for indices, parts in ((links.src, rows), (links.dst, columns))
    ]
    np.add.at(packets, tuple(places), links.packets)
    return Picture(
        **dict(windows.coverage()),
        sources=list(map(str, rows)),
        destinations=list(map(str, columns)),
        packets=packets.tolist(),
    )


def _zoomed(family: Family, text: str | None) -> Prefix:
    prefix = Prefix.parse(unmarked(text)).require_whole_nodes() if text else Prefix(family, 0, 0)
    if prefix.family is not family:
        raise UsageError(f"that prefix is not {family}; set the family to {prefix.family}")
    return prefix


def _parts(prefix: Prefix) -> list[Prefix]:
    family, (first, last) = prefix.family, prefix.indices
    length = min(prefix.length + _PICTURE_BITS, family.bits)
    starts = range(first, last + 1, 1 << family.bits - length)
    return [Prefix.of_index(family, start, length) for start in starts]

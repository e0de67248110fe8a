"""Summarizing a sum that may be too large for one process, as a graph of tasks.

Each stored byte is read once. Links are shuffled by their hash into pieces that fit a worker, and
added up there. Each piece passes on its addresses' totals, which are shuffled by address in turn.
So counts and maxima are exact, and no address is too large, whatever its links.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sensord.errors import DamageError
from sensord.fleet.executors import Handle, Runner
from sensord.kernels.arrays import Ints
from sensord.matrix import merging
from sensord.matrix.compression import blobs
from sensord.matrix.family import Family
from sensord.matrix.links import Ends, LinkCounter, Links
from sensord.matrix.quantities import ALL, BINS, Distribution
from sensord.matrix.ranges import Partition
from sensord.matrix.summary import Summary
from sensord.matrix.totals import Totals
from sensord.store.archive import ArchiveFolder
from sensord.store.manifest import Manifest, Window
from sensord.store.sum_files import Part, SumManifest

_MOST_WAYS = 16  # Of one stage of a shuffle, which keeps the count of tasks near linear.
_MIXER = 0x61C8864680B583EB

_Item = TypeVar("_Item")
Table = list[NDArray[Any]]  # Columns, each in the narrowest type, since they travel and spill.
Stored = tuple[Manifest, Window] | tuple[SumManifest, Part]


class Batch(NamedTuple):
    """What one task has read."""

    links: int  # At most.
    table: Handle
    damage: Handle


def read(
    run: Runner, archive: ArchiveFolder, family: Family, stored: Iterable[Stored]
) -> list[Batch]:
    groups: list[list[Stored]] = [[]]
    room = run.max_links
    for item in stored:
        if item[1].links > room and groups[-1]:
            groups, room = [*groups, []], run.max_links
        groups[-1].append(item)
        room -= item[1].links
    return [
        Batch(sum(item[1].links for item in group), *run.fan_out(2, _load, archive, family, group))
        for group in groups
    ]


def summarize(run: Runner, batches: Sequence[Batch], partition: Partition) -> tuple[Handle, int]:
    """The summary of all the batches together, and how many pieces that takes."""
    count = math.ceil(sum(batch.links for batch in batches) / run.max_links)
    groups = [[batch.table] for batch in batches]
    if count <= 1:
        return run.submit(_of_all, partition, *itertools.chain(*groups)), 1
    pieces = list(_shuffle(run, groups, count, keys=2))
    results = [run.fan_out(3, _of_links, partition, *piece) for piece in pieces]
    parts = [result[0] for result in results]
    for side in 1, 2:
        for piece in _shuffle(run, [[result[side]] for result in results], count, keys=1):
            parts.append(run.submit(_of_addresses, partition, side == 1, *piece))
    while len(parts) > 1:
        parts = [run.submit(_combine, *group) for group in _batched(parts, _MOST_WAYS)]
    return parts[0], len(pieces)


def _shuffle(
    run: Runner, groups: list[list[Handle]], count: int, keys: int
) -> Iterator[list[Handle]]:
    """At least `count` pieces, such that rows with equal first `keys` columns share one."""
    if count <= 1:
        yield list(itertools.chain(*groups))
        return
    ways = math.ceil(count ** (1 / math.ceil(math.log(count, _MOST_WAYS))))
    cuts = [run.fan_out(ways, _cut, ways, keys, count, *group) for group in groups]
    for way in zip(*cuts, strict=True):
        yield from _shuffle(run, _batched(way, ways), math.ceil(count / ways), keys)


def _batched(items: Sequence[_Item], size: int) -> list[list[_Item]]:
    return [list(items[at : at + size]) for at in range(0, len(items), size)]


def _load(archive: ArchiveFolder, family: Family, group: list[Stored]) -> tuple[Table, list[str]]:
    damage: list[str] = []
    return _narrowed(merging.total(family, _matrices(archive, group, damage)).columns), damage


def _matrices(archive: ArchiveFolder, group: list[Stored], damage: list[str]) -> Iterator[Links]:
    for item in group:
        try:
            is_window = isinstance(item[0], Manifest)
            links = blobs.read(archive.blob(*item) if is_window else archive.sum_blob(*item))
        except DamageError as error:
            damage.append(f"{archive.location}: {error}")
        else:
            yield links


def _cut(ways: int, keys: int, salt: int, *tables: Table) -> list[Table]:
    columns = [np.concatenate(column) for column in zip(*tables, strict=True)]
    mixed = np.full(len(columns[0]), salt)
    for column in columns[:keys]:
        mixed = (mixed + column) * _MIXER
        mixed ^= mixed >> 31
    way = ((mixed * _MIXER >> 40 & 0xFFFF) * ways >> 16).astype(np.uint8)
    order, edges = way.argsort(kind="stable"), np.bincount(way, minlength=ways).cumsum()
    return [[column[rows] for column in columns] for rows in np.split(order, edges[:-1])]


def _added(family: Family, tables: Sequence[Table]) -> Links:
    counter = LinkCounter(family, max(1, sum(len(table[0]) for table in tables)))
    for table in tables:
        counter.add(*(column.astype(np.int64) for column in table))
    return counter.links()


def _of_all(partition: Partition, *tables: Table) -> Summary:
    return Summary.of(_added(partition.family, tables), partition)


def _of_links(partition: Partition, *tables: Table) -> tuple[Summary, Table, Table]:
    """With each side's totals, as columns of address, packets, links and the peers' range."""

    def totals(own: Ints, peers: Ints) -> Table:
        labels, parts = partition.label(peers), []
        for label in np.flatnonzero(np.bincount(labels)).tolist() or [0]:
            ends = Ends.of(own[labels == label], links.packets[labels == label])
            parts.append(_narrowed([*Totals.of(ends), np.full(len(ends.fans), label)]))
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    links = _added(partition.family, tables)
    sides = totals(links.src, links.dst), totals(links.dst, links.src)
    return Summary.of_links(links, partition), *sides


def _of_addresses(partition: Partition, sources: bool, *tables: Table) -> Summary:
    *columns, labels = (
        np.concatenate(column, dtype=np.int64) for column in zip(*tables, strict=True)
    )
    by_peer = {
        label: Totals.joined([Totals(*columns).where(np.flatnonzero(labels == label))])
        for label in np.flatnonzero(np.bincount(labels)).tolist()
    }
    each = list(by_peer.values())
    by_peer[ALL] = each[0] if len(each) == 1 else Totals.joined(each)
    return Summary.combined(
        Summary.of_addresses(totals, partition, peer, sources=sources)
        for peer, totals in by_peer.items()
    )


def _combine(*summaries: Summary) -> Summary:
    return Summary.combined(summaries)


def _narrowed(columns: Iterable[Ints]) -> Table:
    return [
        column
        if (most := int(column.max(initial=0))) >> 32
        else column.astype(np.min_scalar_type(most))
        for column in columns
    ]


def window_histograms(archive: ArchiveFolder, family: Family, sample: list[Stored]) -> Ints:
    """Link packets in some base windows. Unlike sums, these compare across sensors."""
    summaries = (
        Summary.of_links(links, Partition.whole(family)) for links in _matrices(archive, sample, [])
    )
    histograms = [each.histogram((ALL, ALL), Distribution.LINK_PACKETS) for each in summaries]
    return np.array(histograms, int).reshape(-1, BINS)

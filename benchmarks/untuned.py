"""python -m benchmarks.untuned FORM ARGUMENTS...

Runs `sensord ARGUMENTS...` with the plain way in place of one tuned form, to show what that form
is worth. Only forked children inherit the change, so a daemon's workers and analyst do not.
"""

import itertools
import sys
from collections.abc import Callable, Sequence
from unittest import mock

import numpy as np

from sensord.capture.sources.live.packet_ring import PacketRing
from sensord.cli.main import main
from sensord.kernels.arrays import Ints
from sensord.matrix import formulas, hypersparse
from sensord.matrix.addresses.ranges import Partition
from sensord.matrix.links import Links
from sensord.matrix.quantities import BIN_HIGH, BINS, Distribution
from sensord.matrix.tuned import hashing
from sensord.matrix.tuned.table_one import Summary


def grouped_by_sorting(keys: Sequence[Ints], amounts: Sequence[Ints]) -> Ints:
    order = np.lexsort(keys)
    is_first = np.arange(len(order)) == 0
    for key in keys:
        is_first[1:] |= np.diff(key[order]) != 0
    starts = np.flatnonzero(is_first)
    firsts = order[starts]
    sums = [np.add.reduceat(amount[order], starts, dtype=np.int64) for amount in amounts]
    return np.array([*(key[firsts] for key in keys), *sums], np.int64).take(firsts.argsort(), 1)


def summary_by_formulas(links: Links, partition: Partition) -> Summary:
    summary, traffic = Summary.empty(partition), hypersparse.to_matrix(links)
    addresses = np.union1d(links.src, links.dst)
    labels = partition.label(addresses)
    members = [*(addresses[labels == label] for label in range(partition.count)), addresses]
    ranges = [formulas.range_matrix(each, links.family.size) for each in members]
    for src, dst in itertools.product(range(len(ranges)), repeat=2):
        if not (ranges[src].nvals and ranges[dst].nvals):
            continue
        cell = formulas.subrange(traffic, ranges[src], ranges[dst])
        for which in Distribution:
            values = formulas.distribution(cell, which)
            bins = np.bincount(BIN_HIGH.searchsorted(values), minlength=BINS)
            summary.records[src, dst, which.position] = values.sum(), values.max(initial=0), *bins
        cell.clear()
    return summary


FORMS: dict[str, tuple[object, str, Callable[..., object]]] = {
    "hashing": (hashing, "grouped", grouped_by_sorting),
    "table_one": (Summary, "of", summary_by_formulas),
    "packet_ring": (PacketRing, "of", lambda *_: None),
}

if __name__ == "__main__":
    with mock.patch.object(*FORMS[sys.argv.pop(1)]):
        main()

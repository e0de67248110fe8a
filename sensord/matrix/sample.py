"""The rows that are kept of a window that filled within a second: a sample of bounded size.

Every heavy link is kept whole. Light ones are drawn by their pair of addresses, so that a link and
its reverse come or go together, in every window alike. A drawn row's `weight` says how many like
it it stands for. Rows with an address on a watch list are kept too, up to a bound.
"""

import numpy as np

from sensord.kernels.arrays import Ids, Ints, Records
from sensord.kernels.integers import SPREAD
from sensord.kernels.jit import inline, kernel
from sensord.matrix.addresses.watched import OUTBOUND
from sensord.traffic import service
from sensord.traffic.fields import ROWS
from sensord.traffic.layout import Columns

_DRAWN_ROWS = 3000  # At least so many light rows are drawn, and fewer than twice as many.
_MOST_ROWS = 4 * _DRAWN_ROWS + (1 << 14)
_HEAVY_PACKETS = 4  # A pair is heavy with so many packets for each row that a drawn one stands for.
_MOST_LISTED = 2048  # Rows in each direction.
_PAIR_SLOTS = 1 << 17  # A light pair that shares its slot with a heavy one is just kept too.


def of_rows(rows: Columns) -> Records:
    """The rows must be anonymized, so that no sender can choose whether it is drawn."""
    src, dst = rows["src"], rows["dst"]
    pair_packets, weights = np.zeros(_PAIR_SLOTS, np.uint32), np.empty(len(src), np.uint32)
    _add_by_pair(src, dst, rows["packets"], pair_packets)
    step = 1
    while 2 * step * _DRAWN_ROWS <= len(src):
        step *= 2
    # Cutting a large sample short could lose the heaviest link, so fewer are drawn instead.
    while _draw(src, dst, pair_packets, step, weights) > _MOST_ROWS:
        step *= 2
    if "listed" in rows:
        weights[_listed(rows)] = 1
    return ROWS.records(rows | {"weight": weights}, np.flatnonzero(weights))


def _listed(rows: Columns) -> Ints:
    """The marked rows or, of too many, those that say most: some of each host's conversations."""
    marked = np.flatnonzero(rows["listed"])
    if len(marked) <= 2 * _MOST_LISTED:
        return marked
    src, dst = rows["src"], rows["dst"]
    is_sent = rows["listed"][marked] & OUTBOUND > 0
    sent, received = marked[is_sent], marked[~is_sent]
    sent = sent[~service.signals_among(rows["service"][sent], service.REFUSALS)]
    # Every host's first row for a list comes before any host's second.
    senders = src[sent] * SPREAD + rows["listed"][sent]
    order = np.argsort(senders, kind="stable")
    turns = np.arange(len(sent)) - senders[order].searchsorted(senders[order])
    sent = sent[order[np.argsort(turns, kind="stable")[:_MOST_LISTED]]]
    is_reverse = np.isin(dst[received] * SPREAD + src[received], src[sent] * SPREAD + dst[sent])
    return np.append(sent, received[is_reverse][:_MOST_LISTED])


@inline
def pair_key(one: int, other: int) -> int:
    """A hash of two addresses that is the same in both directions."""
    mixed = (min(one, other) * SPREAD + max(one, other)) * 0x2545F4914F6CDD1D
    return (mixed ^ mixed >> 29) * SPREAD


@inline
def _slot(key: int) -> np.uint64:
    return np.uint64(key >> 20 & _PAIR_SLOTS - 1)


@kernel
def _add_by_pair(src: Ints, dst: Ints, packets: Ints, pair_packets: Ids) -> None:
    for i in range(len(packets)):
        pair_packets[_slot(pair_key(src[i], dst[i]))] += packets[i]


@kernel
def _draw(src: Ints, dst: Ints, pair_packets: Ids, step: int, weights: Ids) -> int:
    """Draw one light pair in `step`. A row that is left out weighs 0. Returns how many are kept."""
    kept = 0
    for i in range(len(weights)):
        key = pair_key(src[i], dst[i])
        if pair_packets[_slot(key)] >= _HEAVY_PACKETS * step:
            weights[i] = 1
        else:
            weights[i] = step if key >> 40 & step - 1 == 0 else 0
        kept += weights[i] != 0
    return kept

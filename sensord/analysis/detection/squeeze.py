"""What the usual counts become when a cell has more or less ordinary traffic than usual.

Windows hold a fixed number of packets, so an elephant flow thins out everything else, and a
change of mix grows one cell at another's cost. Neither is an attack. The predictions here err
on the high side, which can hide a weak event but cannot invent one.
"""

import numpy as np

from sensord.arrays import Floats
from sensord.matrix.quantities import BIN_HIGH, BIN_LOW, BINS, FAN_POSITIONS, PACKET_POSITIONS

_MIX_CHANGE = 2.0  # A cell can harmlessly grow by this factor.
_FAN_POWER = 0.2  # A link survives while any of its packets does, so fans shrink slowly.
_REBOUND_SLACK = 0.2
_WITHIN_BIN = np.array([0.125, 0.375, 0.625, 0.875])
_NO_HIGHER = np.tri(BINS) / len(_WITHIN_BIN)


def expected_tails(usual_tails: Floats, usual: Floats, ordinary: Floats) -> Floats:
    """`usual_tails[src, dst, distribution, bin]` was learned at `usual` packets by cell."""
    rebound = max(1.0, ordinary.sum() / (usual.sum() or 1))
    growth = ((ordinary + 1) / (usual + 1)).clip(max=rebound * _MIX_CHANGE)
    expected: Floats = usual_tails * growth[:, :, None, None]
    for src, dst in np.argwhere(usual_tails[:, :, 0, 0] >= 1):
        tails, factor = usual_tails[src, dst], growth[src, dst]
        if factor < 1:
            expected[src, dst] = np.maximum(expected[src, dst], _thin_all(tails, factor))
        elif (returning := min(factor, rebound)) > 1:
            # Packets that come back after an elephant add about what taking them out would cost.
            regained = (tails + 1) / (_thin_all(tails, 1 / returning) + 1)
            regained[:, 1:] = np.maximum(regained[:, 1:], returning)
            expected[src, dst] *= regained * returning ** (_REBOUND_SLACK - 1)
    return expected


def _thin_all(tails: Floats, kept: float) -> Floats:
    thinned: Floats = tails * kept**_FAN_POWER
    thinned[PACKET_POSITIONS] = _thin(tails[PACKET_POSITIONS], kept)
    thinned[FAN_POSITIONS, 0] = thinned[PACKET_POSITIONS[1:], 0]  # Both count the addresses.
    return thinned


def _thin(tails: Floats, kept: float) -> Floats:
    """Tail counts after each packet is kept with a probability."""
    used = int(np.flatnonzero(tails.any(axis=0)).max()) + 1
    low, high = BIN_LOW[:used], BIN_HIGH[:used]
    values = low[:, None] + np.floor(_WITHIN_BIN * (high - low + 1)[:, None])
    mean = (values * kept)[:, :, None]
    # The binomial's tail, by the logistic curve that is nearest to the normal one.
    reaches = (1 + np.tanh(0.85 * (mean - low + 0.5) / np.sqrt(mean * (1 - kept)))) / 2
    counts = -np.diff(tails[:, :used], append=0)
    thinned = np.zeros_like(tails)
    thinned[:, :used] = counts @ (reaches.sum(axis=1) * _NO_HIGHER[:used, :used])
    return thinned

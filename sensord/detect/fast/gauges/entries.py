"""The table of gauges, which has a fixed size, and how a gauge is found in it.

A gauge's *reading* is its count, which fades with time. Each field with three values has one for
each horizon.
"""

import numpy as np

from sensord.detect.fast.gauges.kinds import HORIZONS
from sensord.kernels.arrays import Floats, Ints, Records
from sensord.kernels.integers import SPREAD
from sensord.kernels.jit import inline, kernel

SETS, WAYS = 1 << 15, 4  # The table is a cache: a gauge can be in any way of its one set.
FADING = np.exp(-np.arange(1 << 14)[:, None] / HORIZONS).astype(np.float32)
_WORTH_KEEPING = 20  # Half of the lowest floor. To push out a lesser gauge loses nothing.
GAUGES_FULL, ALARMS_FULL = range(2)  # Places in the array in which kernels count.

ENTRY = np.dtype(
    [
        ("key", "<i8"),  # The first address, times 8, plus the gauge, plus one.
        ("clock", "<i4"),
        ("calm", "<u4"),  # When the minute's reading was last near its usual peak.
        *((name, "<f4", 3) for name in ("reading", "usual", "peak", "earlier_peak")),
        ("range", "<u4"),
        ("known_until", "<u4"),  # After a restart, all its peers look new until then.
        ("service", "<u4"),  # Zero in all gauges but those of a service.
    ]
)


@inline
def set_of(key: int, service: int) -> int:
    return ((key + (service << 32)) * SPREAD >> 40 & SETS - 1) * WAYS


@kernel
def place_of(table: Records, key: int, service: int) -> int:
    """Negative if the gauge is not in the table."""
    first = set_of(key, service)
    for at in range(first, first + WAYS):
        if table[at]["key"] == key and table[at]["service"] == service:
            return at
    return -1


@inline
def find(table: Records, key: int, service: int, clock: int, fading: Floats, full: Ints) -> int:
    """The key's entry, or else a cleared one in place of the least of its set."""
    found = place_of(table, key, service)
    if found >= 0:
        return found
    first = set_of(key, service)
    least, chosen = np.inf, first
    for at in range(first, first + WAYS):
        entry = table[at]
        idle = min(max(clock - entry["clock"], 0), len(fading) - 1)
        worth = entry["reading"][2] * fading[idle, 2] + entry["usual"][1]
        if worth < least:
            least, chosen = worth, at
    if least > _WORTH_KEEPING:
        full[GAUGES_FULL] += 1
    entry = table[chosen]
    entry["key"], entry["service"], entry["clock"], entry["known_until"] = key, service, clock, 0
    for h in range(3):
        entry["reading"][h] = entry["usual"][h] = entry["peak"][h] = entry["earlier_peak"][h] = 0
    return chosen


@kernel
def restore(entries: Records, table: Records, fading: Floats, full: Ints) -> None:
    for entry in entries:
        table[find(table, entry["key"], entry["service"], entry["clock"], fading, full)] = entry

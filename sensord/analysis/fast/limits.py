"""Fixed limits that an operator sets on a range, or on each of its hosts."""

from collections.abc import Callable, Iterator

import numpy as np

from sensord.analysis.detection.findings import Kind
from sensord.analysis.fast.events import QUIET_SECONDS, Event
from sensord.analysis.fast.sightings import MUTED
from sensord.analysis.options import Limit
from sensord.kernels.arrays import Records

WHOLE_RANGE = -1  # In place of an address.
_MOST_OPEN = 32


class Limits:
    """Each holds for both directions, apart."""

    def __init__(self, limits: list[Limit], changed: Callable[[Event], None]) -> None:
        self._limits, self._changed = limits, changed
        self.open: list[Event] = []

    def observe(self, sightings: Records) -> None:
        """Whole seconds."""
        over = (
            found
            for limit in self._limits
            for end in ("src", "dst")
            for found in _over(sightings, limit, end)
        )
        for clock, address, measure, limit, rows in sorted(over, key=lambda found: found[0]):
            self.close_quiet(clock)
            second, weights = int(rows["second"][0]), rows["weight"].astype(float)
            packets, size = float(rows["packets"] @ weights), float(rows["bytes"] @ weights)
            ranges = [
                int(np.bincount(rows[end], rows["packets"] * weights).argmax())
                for end in ("src_range", "dst_range")
            ]
            key = address, measure, limit.per_second
            event = next((e for e in self.open if (e.first, e.measure, e.expected) == key), None)
            if not event and len(self.open) < _MOST_OPEN:
                times = second, second + 2, second, clock
                event = Event(
                    Kind.OVER_LIMIT,
                    address,
                    address,
                    (ranges[0], ranges[1]),
                    *times,
                    measure,
                    0,
                    limit.per_second,
                )
                self.open.append(event)
            if event:
                event.observed = max(event.observed, 8 * size if limit.bits else packets)
                event.since_end = [packets, size, 0]
                event.extend(second, clock)
                self._changed(event)

    def close_quiet(self, clock: int) -> None:
        for event in [each for each in self.open if clock - each.active_at > QUIET_SECONDS]:
            event.open = False
            self.open.remove(event)
            self._changed(event)


def _over(
    sightings: Records, limit: Limit, end: str
) -> Iterator[tuple[int, int, str, Limit, Records]]:
    """Each second and address, or whole range, that is over the limit, with its sightings."""
    rows = sightings[(sightings[f"{end}_range"] == limit.label) & (sightings["flags"] & MUTED == 0)]
    addresses = rows[end] if limit.each_host else np.full(len(rows), WHOLE_RANGE)
    order = np.lexsort([addresses, rows["clock"]])
    rows, addresses = rows[order], addresses[order]
    (starts,) = (np.diff(rows["clock"], prepend=-1) | np.diff(addresses, prepend=-2)).nonzero()
    if not len(starts):
        return
    amounts = rows["weight"] * (8.0 * rows["bytes"] if limit.bits else rows["packets"])
    sums, stops = np.add.reduceat(amounts.astype(float), starts), [*starts[1:], len(rows)]
    measure = (
        f"{'bits' if limit.bits else 'packets'} a second {'sent' if end == 'src' else 'received'}"
    )
    for at in np.flatnonzero(sums > limit.per_second):
        start = starts[at]
        yield (
            int(rows["clock"][start]),
            int(addresses[start]),
            measure,
            limit,
            rows[start : stops[at]],
        )

"""Kernels that go through all gauges, to update what is usual for each."""

from sensord.detect.fast.gauges.kinds import OF_SENDER
from sensord.kernels.arrays import Floats, Ints, Records
from sensord.kernels.jit import kernel

_GROWTH = 1.5  # The most that a usual peak rises in one epoch.


@kernel
def forget(table: Records, shifts: Ints, first: int, last: int, scan: bool) -> None:
    for entry in table:
        start, gauge = entry["key"] - 1 >> 3, entry["key"] - 1 & 7
        if (
            entry["key"]
            and OF_SENDER[gauge] == scan
            and start <= last
            and first < start + (1 << shifts[gauge])
        ):
            for h in range(3):
                entry["reading"][h] = min(entry["reading"][h], entry["usual"][h])
                entry["peak"][h] = entry["earlier_peak"][h] = 0


@kernel
def learn(
    table: Records, kept: float, at_once: Floats, least: Floats, newcomers_now: Floats
) -> None:
    for entry in table:
        if entry["key"]:
            gauge, usual = entry["key"] - 1 & 7, entry["usual"]
            for h in range(3):
                peak = max(entry["earlier_peak"][h], entry["peak"][h] if at_once[h] else 0)
                if not at_once[h]:
                    peak = min(peak, _GROWTH * max(usual[h], least[gauge, entry["range"], h]))
                if peak > 2 * usual[h]:  # It is new, or has changed beyond recognition.
                    highest = newcomers_now[gauge, entry["range"]]
                    highest[h] = max(highest[h], peak)
                usual[h] = max(kept * usual[h], peak)
                entry["earlier_peak"][h], entry["peak"][h] = entry["peak"][h], 0


@kernel
def weigh(table: Records, floors: Ints, worth: Floats) -> None:
    for at, entry in enumerate(table):
        worth[at] = 0
        for h in range(3 if entry["key"] else 0):
            highest = max(entry["usual"][h], entry["peak"][h], entry["earlier_peak"][h])
            worth[at] = max(worth[at], highest / floors[entry["key"] - 1 & 7, h])
